"""A request on its way through the cache."""

from time import perf_counter

from freshcache.engine.entry import Entry

from ..net.messages import Request
from ..net.seam import Client
from ..routes import Place
from ..rules import forwarding
from ..rules.fields import Directives, Headers, Pair, cache_control, parse_lines
from ..rules.freshness import demands

_NOTHING: Directives = {}
_COOKIE = frozenset({b"cookie"})
_USUALLY_VARIED = frozenset(b"accept accept-encoding accept-language origin user-agent".split())


def marker(place: Place, personal: bool) -> int:
    """A URL's key in `Cache.unshared`. Clients with credentials get other responses than the rest."""
    return hash((place.key, personal))


class Transaction:
    """Who is asking for what, and what the origin would be told."""

    __slots__ = (
        "_dropped",
        "_sent",
        "audience",
        "authorized",
        "began",
        "client",
        "cookies",
        "foreign",
        "forward",
        "place",
        "query",
        "recalled",
        "request",
        "wanted",
    )

    def __init__(self, client: Client, request: Request, place: Place) -> None:
        self.client, self.request, self.place = client, request, place
        self.began = perf_counter()
        self.forward = "uri-miss"
        """Why it goes to the origin, if it does, as `Cache-Status` says it."""
        route, fields = place.route, request.fields
        self.authorized = b"authorization" in fields.combined
        self.cookies, self.foreign = route.keys.cookies(fields.cookie)
        """The cookies that are part of the key, and whether any other may matter to the origin."""
        self.audience = self.cookies
        self.wanted = _NOTHING
        self.query: bytes | None = None
        """Its body, if that is part of the key."""
        self.recalled: tuple[Entry, int] | None = None
        """A copy from disk that memory has not taken, and the ticket from before it was read."""
        self._sent: Headers | None = None
        self._dropped = forwarding.dropped_from_request(fields.connection)
        if fields.shape.forwarded:
            if client.trusted:
                self.audience += forwarding.site(fields.get)
            else:
                self._dropped |= fields.shape.forwarded
        if not fields.shape.plain and route.config.client_directives:
            self.wanted = demands(fields.get(b"cache-control"), fields.get(b"pragma"))

    @property
    def untransformed(self) -> bool:
        """Whether it wants the body as the origin sent it."""
        fields = self.request.fields
        return not fields.shape.plain and b"no-transform" in cache_control(
            fields.get(b"cache-control")
        )

    @property
    def ranged(self) -> bool:
        return b"range" in self.request.fields.combined

    @property
    def trimmed(self) -> bool:
        """Whether a shared fetch leaves out or reorders some of its parameters."""
        target = self.request.target
        return self.place.route.keys.without_ignored(target) != target

    @property
    def personal(self) -> bool:
        """Whether a shared fetch would carry credentials or cookies."""
        return self.authorized or self.foreign or bool(self.cookies)

    def forwarded(self, shared: bool = False, without: frozenset[bytes] | None = None) -> bytes:
        """The request's fields for the origin. A fetch that is `shared` shows it no ignored cookie."""
        fields, place, client = self.request.fields, self.place, self.client
        dropped, own = self._dropped | without if without else self._dropped, b""
        if shared and fields.cookie is not None and not self.foreign:
            dropped, own = (
                dropped | _COOKIE,
                b"Cookie: %b\r\n" % self.cookies if self.cookies else b"",
            )
        if fields.shape.rare and (hops := forwarding.hops_left(self.request.method, fields.get)):
            dropped, own = dropped | {b"max-forwards"}, b"Max-Forwards: %d\r\n" % (hops - 1)
        route = place.route
        kept = b"Host: %b\r\n%b%b" % (
            route.origin_host or place.host,
            fields.lines_without(dropped),
            own,
        )
        mark = forwarding.own_mark(b"accept-encoding" in fields.combined, route.send_via)
        sent = forwarding.to_origin(
            kept, place.host, client.address, route.scheme, client.trusted, mark
        )
        return route.rewriter.request(sent) if route.rewriter else sent

    def header(self, name: bytes) -> bytes | None:
        """A field as the origin gets it in a shared fetch."""
        if name in _USUALLY_VARIED and name not in self._dropped and not self.place.route.rewriter:
            return self.request.fields.get(name)
        return self._as_sent().get(name)

    def _as_sent(self) -> Headers:
        if self._sent is None:
            self._sent = Headers(parse_lines(self.forwarded(shared=True)))
        return self._sent

    def recipe(self) -> list[Pair]:
        """What a background request must repeat of this one, beside the fields in `Vary`."""
        fields = self.request.fields
        pairs = [(b"Cookie", self.cookies)] if self.cookies else []
        pairs += fields.only(fields.shape.repeatable - self._dropped)
        if self.client.trusted and fields.shape.forwarded:
            pairs += self._as_sent().only({*forwarding.SITE_HEADERS, b"forwarded"})
        return pairs
