"""What the index says of a copy. Field names are part of the folder's format."""

from typing import NamedTuple

import msgspec
from xxhash import xxh3_64_digest

from ..cache.packed import Packed
from ..cache.stored import StoredResponse
from .folder import CHECKSUM, Damaged

SOFT, HARD = 1, 2
"""How a copy was voided. After `SOFT` it may still stand in for a failing origin."""


class Record(msgspec.Struct):
    """A body is in numbered files: one for each of its `codings`, or else one for each slice."""

    packed: Packed
    """Without a body; and if it is in slices, without a `Content-Length`."""
    length: int
    """Of all its files together."""
    codings: tuple[tuple[bytes, int], ...] = ()
    """Each with its size, the origin's first."""
    offered: tuple[bytes, ...] = ()
    """The route's `compress` when those were made."""
    slice_size: int = 0
    validator: bytes = b""
    """The `If-Range` with which a missing slice can be had. Without one, all must be there."""
    identity: bytes = b""
    """Equal for copies whose files are the same."""

    @property
    def count(self) -> int:
        return len(self.codings) or -(-self.length // self.slice_size)

    def size(self, number: int) -> int:
        if self.codings:
            return self.codings[number][1]
        return min(self.slice_size, self.length - number * self.slice_size)


class Row(NamedTuple):
    id: int
    record: Record
    since: float
    """When its request left, by the host's monotonic clock; negative if in an earlier run."""
    voided: int
    used: float


_DECODER = msgspec.msgpack.Decoder(Record)


def encode(id: int, record: Record) -> bytes:
    data = msgspec.msgpack.encode(record)
    return xxh3_64_digest(data, id) + data


def decode(id: int, data: object) -> Record:
    if not isinstance(data, bytes) or data[:CHECKSUM] != xxh3_64_digest(data[CHECKSUM:], id):
        raise Damaged("a record in the index is damaged")
    return _DECODER.decode(data[CHECKSUM:])


def variant(copy: Packed | StoredResponse) -> bytes:
    return msgspec.msgpack.encode((copy.audience, copy.selector))
