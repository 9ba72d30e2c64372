"""Requests and responses, as the cache and any transport hand them to each other."""

from dataclasses import dataclass
from functools import lru_cache
from http import HTTPStatus

from ..rules import codings
from ..rules.conditional import CONDITIONS
from ..rules.fields import Headers, Pair, format_date, serialize
from ..rules.forwarding import is_forwarding, repeatable
from ..rules.urls import normal_host
from .upload import Upload

_FRAMING = frozenset(b"content-length transfer-encoding upgrade".split())
_RARE = frozenset(b"expect max-forwards via cdn-loop".split())
_DEMANDING = frozenset(
    b"authorization cache-control pragma range if-match if-unmodified-since".split()
)
_LARGEST_SHAPE = 1000


class Shape:
    """What follows from a request's field names alone. Clients use few, so each is kept."""

    __slots__ = ("conditional", "forwarded", "framed", "plain", "rare", "repeatable")

    def __init__(self, joined: bytes) -> None:
        names = frozenset(joined.split(b":"))
        self.framed, self.rare = bool(names & _FRAMING), bool(names & _RARE)
        self.conditional = bool(names & CONDITIONS)
        self.plain = not (self.framed or b"expect" in names or names & _DEMANDING)
        """Whether any fresh copy that fits may answer it."""
        self.repeatable = frozenset(filter(repeatable, names))
        self.forwarded = frozenset(filter(is_forwarding, names))


_known_shape = lru_cache(1000)(Shape)


class Fields(Headers):
    """A request's header fields. They never change, so requests with the same ones share them."""

    __slots__ = (
        "_end_to_end",
        "codings",
        "connection",
        "cookie",
        "host",
        "logged",
        "shape",
        "text",
    )

    def __init__(self, pairs: list[Pair], text: bytes = b"") -> None:
        Headers.__init__(self, pairs)
        self.text = text
        """As they came, if they came as text."""
        get, joined = self.get, b":".join(self.names)
        self.shape = _known_shape(joined) if len(joined) < _LARGEST_SHAPE else Shape(joined)
        self.host = normal_host(get(b"host", b"")) or b""
        """In normal form; empty unless there is exactly one, and it is a host."""
        self.cookie, self.connection = get(b"cookie"), get(b"connection")
        self.codings = codings.accepted(get(b"accept-encoding"))
        self.logged: tuple[bytes, bytes] | None = None
        """The access log's note of its referrer and user agent."""
        self._end_to_end: tuple[frozenset[bytes], bytes] | None = None

    def unframed(self) -> "Fields":
        """For a request whose body turns out to be empty."""
        return Fields(self.without({b"transfer-encoding"}))

    def lines_without(self, names: frozenset[bytes]) -> bytes:
        if self._end_to_end is None or (
            self._end_to_end[0] is not names and self._end_to_end[0] != names
        ):
            self._end_to_end = names, serialize(self.without(names))
        return self._end_to_end[1]


class Request:
    __slots__ = ("body", "fields", "method", "target", "version")

    def __init__(self, method: bytes, target: bytes, version: bytes, fields: Fields) -> None:
        self.method = method
        self.target = target
        self.version = version
        self.fields = fields
        self.body: bytes | Upload | None = None
        """Bytes if it all came with the head. For a WebSocket, all that the client will send."""


@dataclass(slots=True)
class Response:
    status: int
    reason: bytes
    fields: bytes
    """End-to-end fields as `serialize` gives them, with `Content-Length` if the body is whole."""
    body: bytes


def own_response(status: int, message: str, now: float, kind: bytes = b"text/plain") -> Response:
    """One that the proxy makes up."""
    body = message.encode() + b"\n"
    fields = (
        b"Date: %b\r\nContent-Type: %b; charset=utf-8\r\nContent-Length: %d\r\n"
        b"Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n"
    ) % (format_date(int(now)), kind, len(body))
    return Response(status, HTTPStatus(status).phrase.encode(), fields, body)
