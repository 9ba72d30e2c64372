"""Bus messages and packed copies: a sound value, or ValueError and nothing else."""

import re

import msgspec
import pytest

from freshcache.proxy import decoding
from freshcache.proxy.cache import packed
from freshcache.proxy.cache.events import Event, Match
from freshcache.proxy.fleet import messages, plans
from freshcache.proxy.rules import sharing
from scene import CACHED, reply

DEEP = b"\xa1x" + b"\x91" * 100_000
PIECES = [
    *(bytes([byte]) for byte in b"\0\x01\r\n:/ \x7f\x80\x81\x90\x91\xa0\xc0\xc1\xc2\xc3\xff"),
    *(bytes([kind]) + b"\xff" * 4 for kind in b"\xc6\xc9\xca\xdb\xdd\xdf"),  # huge lengths
    *(bytes([kind]) + b"\xff" * 8 for kind in b"\xcb\xcf\xd3"),  # NaN and extreme integers
    *(b"\xc7\x0c\xff" + b"\x7f" * 12, b"\r\n", b"\r\nSet-Cookie: a\r\n", DEEP),
]


@pytest.fixture
async def member(scene):
    """A cache of a fleet, with `heard`: what another has sent it of three fetches."""
    first, second = await scene.workers(2)
    member = second.worker.member
    member.heard, member.on_message = [], lambda data: member.heard.append(data)
    for number, lines in enumerate(
        [["xkey: a b", 'ETag: "a"'], ["Vary: Accept", "X-Version: 3"], []]
    ):
        scene.origin.answer = reply("page", CACHED, *lines)
        await first.get(f"/{number}?a", "Accept: text/html")
    del member.on_message
    member.heard = [data for data in member.heard if b"Overheard" in data]
    member.cache = second.worker.cache
    assert len(member.heard) == 3
    return member


async def test_messages(fuzz, member):
    def check(data, _):
        try:
            message = messages.decode(data)
            if isinstance(message, messages.Planned):
                plan = plans.from_message(message)
                assert len(plan.ids) == len(plan.values)
            elif isinstance(message, messages.Overheard):
                member.overhearing.hear(message)
        except ValueError:
            return False
        again = messages.encode(message)
        assert messages.encode(messages.decode(again)) == again
        return True

    samples = [
        messages.Heartbeat("a", 1.5, 3, 900.0, True),
        messages.Leave("a"),
        messages.Counts("a", [(0, 2**63, 5), (1, 7, 1)]),
        messages.Planned("a", "r", "p", ("a", "b"), bytes(16), bytes(16), b"\xf0", {"x": 1}, ["/"]),
    ]
    fuzz([*map(messages.encode, samples), *member.heard], check, PIECES)


async def test_events(fuzz, member):
    def check(data, _):
        try:
            event = messages.decode_event(data)
        except ValueError:
            return False
        assert messages.decode_event(messages.encode(event)) == event
        for host, path in Match(event, member.cache.router).urls:
            assert (host + path).isascii() and path.startswith(b"/")
        return True

    samples = [
        Event("notify", [(b"site.test", b"/a?b", 3), (b"", b"/", None)], id="1"),
        Event("purge", prefixes=[(b"", b"/p")], tags=[b"t"], tag_host=b"site.test", id="2"),
    ]
    fuzz(list(map(messages.encode, samples)), check, PIECES)


async def test_packed_copies(fuzz, member):
    decoder = msgspec.msgpack.Decoder(packed.Packed)

    def check(data, chance):
        try:
            saved = decoding.decode(decoder, data)
            if chance.random() < 0.5:  # bytes alone seldom change a field's length and stay valid
                name = chance.choice(("host", "path", "head", "recipe", "body"))
                value = getattr(saved, name) or b""
                at = chance.randint(0, len(value))
                setattr(saved, name, value[:at] + chance.choice(PIECES) + value[at + 1 :])
            if not (place := packed.place_of(member.cache, saved)):
                return False
            copy, _ = packed.unpack(place, saved, saved.body or b"")
        except ValueError:
            return False
        headers = copy.headers()
        assert not re.search(rb"[\r\n\0]", (copy.fields + copy.recipe).replace(b"\r\n", b""))
        assert b"\r\n\r\n" not in copy.fields and not sharing.forbidden(headers, copy.status)
        assert int(headers.get(b"content-length", b"0")) == len(copy.body)
        assert re.fullmatch(rb"/[!-~]*", place.path)
        return True

    fuzz(
        [msgspec.msgpack.encode(messages.decode(data).copy) for data in member.heard], check, PIECES
    )


@pytest.mark.parametrize("read", [messages.decode, messages.decode_event])
@pytest.mark.parametrize(
    "data",
    [b"", b"\xc1", b"\x80", b"\x81" + DEEP, b"\x81\xa4urls\xdd\xff\xff\xff\xff"],
    ids=["empty", "no type", "no fields", "deep", "long"],
)
def test_damage_of_each_kind_is_a_value_error(read, data):
    with pytest.raises(ValueError):
        read(messages.PROTOCOL + data)
