"""A client's request."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..rules.fields import Pair, combine
from ..rules.forwarding import is_forwarding, repeatable

if TYPE_CHECKING:
    from .upload import Upload

_NOT_PLAIN = frozenset(
    b"authorization cache-control pragma range if-none-match if-modified-since if-match "
    b"if-unmodified-since content-length transfer-encoding upgrade expect".split()
)
_MOST_SHAPES = 1000
_LARGEST_SHAPE = 1000


class Shape:
    """What follows from a request's header names alone. Clients use few, so each is kept."""

    __slots__ = (
        "coding",
        "cookie",
        "forwarded",
        "host",
        "lower",
        "names",
        "places",
        "plain",
        "repeatable",
    )

    def __init__(self, names: list[bytes]) -> None:
        self.names = names
        self.lower = [name.lower() for name in names]
        self.places: dict[bytes, list[int]] = {}
        for place, name in enumerate(self.lower):
            self.places.setdefault(name, []).append(place)
        hosts = self.places.get(b"host", [])
        self.host = hosts[0] if len(hosts) == 1 else -1
        codings = self.places.get(b"accept-encoding", [])
        self.coding = codings[0] if len(codings) == 1 else -1
        """Where its one `Accept-Encoding` line is."""
        self.repeatable = frozenset(filter(repeatable, self.places))
        self.cookie = b"cookie" in self.places
        self.forwarded = frozenset(filter(is_forwarding, self.places))
        self.plain = self.host >= 0 and _NOT_PLAIN.isdisjoint(self.places)
        """Whether a fresh copy answers it as it is."""


_SHAPES: dict[bytes, Shape] = {}
"""By the names joined with colons, which no name can hold."""


def shape_of(names: list[bytes]) -> Shape:
    signature = b":".join(names)
    if shape := _SHAPES.get(signature):
        return shape
    shape = Shape(names)
    if len(signature) < _LARGEST_SHAPE and len(names) < 50:
        if len(_SHAPES) >= _MOST_SHAPES:
            _SHAPES.clear()
        _SHAPES[signature] = shape
    return shape


class Request:
    __slots__ = ("body", "keep_alive", "method", "old", "shape", "target", "values")

    def __init__(
        self, method: bytes, target: bytes, shape: Shape, values: list[bytes], keep_alive: bool
    ) -> None:
        self.method = method
        self.target = target
        self.shape = shape
        self.values = values
        self.keep_alive = keep_alive
        self.old = False
        """Whether the client speaks HTTP/1.0."""
        self.body: Upload | None = None

    def get(self, name: bytes) -> bytes | None:
        """A header's value by its lower-case name, repeated lines combined."""
        places = self.shape.places.get(name)
        if places is None:
            return None
        if len(places) == 1:
            return self.values[places[0]]
        return combine(name, [self.values[place] for place in places])

    def without(self, names: frozenset[bytes]) -> list[Pair]:
        lines = zip(self.shape.lower, self.shape.names, self.values, strict=True)
        return [(name, value) for lower, name, value in lines if lower not in names]

    @property
    def wants_websocket(self) -> bool:
        return self.method == b"GET" and (self.get(b"upgrade") or b"").lower() == b"websocket"
