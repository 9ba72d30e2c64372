"""A request on its way through the cache."""

import time

from ..net.connection import Connection
from ..net.request import Request
from ..routes import Place
from ..rules import forwarding
from ..rules.fields import Directives, Headers, Pair, cache_control
from ..rules.freshness import demands


def marker(place: Place, personal: bool) -> int:
    """A URL's key in `Cache.unshared`. Visitors with credentials get other replies than the rest."""
    return hash((place.host, place.path, personal))


class Visit:
    """Who is asking for what, and what the origin would be told."""

    __slots__ = (
        "_sent",
        "arrived",
        "audience",
        "authorized",
        "began",
        "client",
        "cookies",
        "foreign",
        "place",
        "request",
        "wanted",
    )

    def __init__(self, client: Connection, request: Request, place: Place, now: float) -> None:
        self.client = client
        self.request = request
        self.place = place
        self.arrived = now
        self.began = time.perf_counter()
        self._sent: Headers | None = None
        route, shape = place.route, request.shape
        self.authorized = b"authorization" in shape.places
        self.cookies, self.foreign = route.keys.cookies(request.get(b"cookie"))
        """The cookies that are part of the key, and whether any other may matter to the origin."""
        self.audience = self.cookies
        if shape.forwarded and client.trusted:
            self.audience += forwarding.site(request.get)
        self.wanted: Directives = {}
        if not shape.plain and route.config.client_directives:
            self.wanted = demands(request.get(b"cache-control"), request.get(b"pragma"))

    @property
    def barred_by_cookie(self) -> bool:
        """On a managed route, a cookie that is not ignorable limits a visit to public replies."""
        return self.foreign and self.place.route.managed

    @property
    def bypassed(self) -> bool:
        """Whether the route's settings send it to the origin, whatever is stored."""
        route = self.place.route
        return (self.foreign and route.keys.lists_personal) or route.bypasses(self.request.target)

    @property
    def untransformed(self) -> bool:
        """Whether it wants the body as the origin sent it."""
        return b"no-transform" in cache_control(self.request.get(b"cache-control"))

    @property
    def trimmed(self) -> bool:
        """Whether a shared fetch leaves out or reorders some of its parameters."""
        target = self.request.target
        return self.place.route.keys.without_ignored(target) != target

    @property
    def marker(self) -> int:
        return marker(self.place, self.authorized or self.foreign or bool(self.cookies))

    def forwarded(self) -> list[Pair]:
        """The request's headers for the origin."""
        request, place, client = self.request, self.place, self.client
        dropped = forwarding.dropped_from_request(request.get(b"connection"))
        if request.shape.forwarded and not client.trusted:
            dropped |= request.shape.forwarded
        host = (b"Host", place.route.origin_host or place.host)
        if hops := forwarding.hops_left(request.method, request.get):
            dropped |= {b"max-forwards"}
        kept = [host, *request.without(dropped)]
        if hops:
            kept.append((b"Max-Forwards", b"%d" % (hops - 1)))
        address = client.address.encode()
        offers_coding = b"accept-encoding" in request.shape.places
        mark = forwarding.own_mark(offers_coding, place.route.config.send_via)
        return forwarding.to_origin(
            kept, place.host, address, place.route.scheme, client.trusted, mark
        )

    def sent(self) -> Headers:
        """The same for a fetch that others may share: the origin sees no ignored cookie."""
        if self._sent is None:
            self._sent = Headers(self.forwarded())
            if self.request.shape.cookie and not self.foreign:
                cookies = [(b"Cookie", self.cookies)] if self.cookies else []
                self._sent = Headers(self._sent.without({b"cookie"}) + cookies)
        return self._sent

    def interim(self, head: bytes) -> None:
        self.client.interim(self.request, head)

    def header(self, name: bytes) -> bytes | None:
        return self.sent().get(name)

    def recipe(self) -> list[Pair]:
        """What a background request must repeat of this one, beside the headers in `Vary`."""
        pairs = [(b"Cookie", self.cookies)] if self.cookies else []
        pairs += self.sent().only(self.request.shape.repeatable)
        if self.client.trusted and self.request.shape.forwarded:
            pairs += self.sent().only({*forwarding.SITE_HEADERS, b"forwarded"})
        return pairs
