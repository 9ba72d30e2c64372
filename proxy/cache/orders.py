"""What a fetch asks the origin for, and on whose behalf."""

from dataclasses import dataclass
from typing import Self

from ..routes import Place
from ..rules import conditional
from ..rules.fields import Getter, Headers, Pair, parse_lines, serialize
from ..rules.forwarding import own_mark
from .counters import Reason
from .transaction import Transaction, marker

_OF_THE_CLIENT = conditional.CONDITIONS | conditional.RANGE_HEADERS
_AGENT = (b"User-Agent", b"freshcache")


@dataclass(slots=True)
class Order:
    place: Place
    reason: Reason
    target: bytes
    fields: bytes
    header: Getter
    """Gives those fields, as `Vary` is matched against them."""
    audience: bytes
    recipe: list[Pair]
    personal: bool
    """Whether it carries credentials or cookies."""
    authorized: bool = False
    foreign: bool = False
    """Whether one of those cookies may make the response personal."""
    as_asked: bool = False
    """Whether it has the client's own conditions and range, since little is likely to be stored."""
    tx: Transaction | None = None
    """None in the background."""

    @classmethod
    def of(cls, tx: Transaction, reason: Reason, as_asked: bool) -> Self:
        shape = tx.request.fields.shape
        whole = not as_asked and (
            shape.conditional or not shape.plain or b"if-range" in tx.request.fields.combined
        )
        fields = tx.forwarded(True, _OF_THE_CLIENT if whole else None)
        if tx.query is not None and b"content-length" not in tx.request.fields.combined:
            fields += b"Content-Length: %d\r\n" % len(tx.query)
        return cls(
            tx.place,
            reason,
            tx.place.route.keys.without_ignored(tx.request.target),
            fields,
            tx.header,
            tx.audience,
            tx.recipe(),
            tx.personal,
            tx.authorized,
            tx.foreign,
            as_asked,
            tx,
        )

    @classmethod
    def in_background(cls, place: Place, reason: Reason, audience: bytes, recipe: bytes) -> Self:
        """Asks for a stored response again, when no client is asking."""
        route, pairs = place.route, parse_lines(recipe)
        given = Headers(pairs).combined
        usual = [_AGENT, own_mark(b"accept-encoding" in given, route.send_via)]
        if b"forwarded" not in given:
            usual += [(b"X-Forwarded-Proto", route.scheme), (b"X-Forwarded-Host", place.host)]
        host = (b"Host", route.origin_host or place.host)
        sent = Headers([host, *pairs, *(pair for pair in usual if pair[0].lower() not in given)])
        if route.rewriter:
            sent = Headers(parse_lines(route.rewriter.request(serialize(sent.pairs))))
        return cls(
            place,
            reason,
            place.path,
            serialize(sent.pairs),
            sent.get,
            audience,
            pairs,
            b"cookie" in given,
        )

    @property
    def query(self) -> bytes | None:
        return self.tx.query if self.tx else None

    @property
    def method(self) -> bytes:
        return self.tx.request.method if self.tx and self.tx.query is not None else b"GET"

    @property
    def marker(self) -> int:
        return marker(self.place, self.personal)
