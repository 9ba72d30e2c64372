"""What caches tell each other. Each message is a version byte and MessagePack, checked on arrival."""

from typing import Annotated

import msgspec

from .. import decoding
from ..cache.events import Event
from ..cache.packed import Count, Packed, Seconds

PROTOCOL = b"\x01"
Position = tuple[int, int]
"""An event's place in the one order of all events: the log's epoch, and a number without gaps."""
Load = Annotated[float, msgspec.Meta(ge=0, le=1e12)]


class Message(msgspec.Struct, tag=True):
    sender: Annotated[str, msgspec.Meta(max_length=300)]


class Heartbeat(Message):
    load: Load
    """Requests per second."""
    items: Count
    size: Load
    plans: bool


class Leave(Message):
    pass


class Counts(Message):
    """Requests since the last report, by route number and key id."""

    counts: list[tuple[Count, Annotated[int, msgspec.Meta(ge=0)], Count]]


class Overheard(Message):
    copy: Packed
    size: Count
    seen: Position
    """The last event that the sender had when its fetch began."""
    age: Seconds


class Planned(Message):
    route: str
    policy: str
    caches: tuple[str, ...]
    ids: bytes
    values: bytes
    holders: bytes | None
    settings: dict[str, float]
    fetch: list[str] | None


_MESSAGES = msgspec.msgpack.Decoder(Heartbeat | Leave | Counts | Overheard | Planned)
_EVENTS = msgspec.msgpack.Decoder(Event)


def encode(message: Message | Event) -> bytes:
    return PROTOCOL + msgspec.msgpack.encode(message)


def _content(data: bytes) -> bytes:
    if not data.startswith(PROTOCOL):
        raise ValueError(f"it is not of protocol {PROTOCOL[0]}")
    return data[1:]


def decode(data: bytes) -> Message:
    """Raises ValueError for anything else."""
    message: Message = decoding.decode(_MESSAGES, _content(data))
    return message


def decode_event(data: bytes) -> Event:
    """Raises ValueError for anything else."""
    event: Event = decoding.decode(_EVENTS, _content(data))
    if not all(
        host.isascii() and path.isascii() and path[:1] == b"/" for host, path, _ in event.urls
    ):
        raise ValueError("a URL in it is not in normal form")
    return event
