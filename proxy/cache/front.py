"""Where each request starts: a short path for plain hits, and the choice of path for the rest."""

from freshcache.engine.core import Use

from ..advice.exchange import Tell
from ..net.connection import Connection, Work
from ..net.request import Request
from ..rules import forwarding, purges
from ..rules.sharing import FORBIDDEN
from ..rules.urls import normal_host, split_absolute
from .copies import Copy
from .core import Cache
from .fetching import REDIRECTS, AskedTooLittle, Fetcher
from .flights import Flights
from .forms import choose
from .invalidation import Invalidator
from .passing import Passer
from .purging import Purger
from .respond import Responder
from .reuse import Reuse
from .store import PARTS
from .tally import Outcome
from .visit import Visit

_HIT = b"%bAge: %d\r\nCache-Status: freshcache; hit; ttl=%d\r\nConnection: keep-alive\r\n\r\n%b"
_JOIN_UP_TO = 8192
_FOR_THE_ORIGIN = (b"if-match", b"if-unmodified-since")


class Front:
    def __init__(
        self,
        cache: Cache,
        flights: Flights,
        respond: Responder,
        invalidator: Invalidator,
        tell: Tell,
    ) -> None:
        self._cache = cache
        self._respond = respond
        self._invalidator = invalidator
        self._reuse = Reuse(cache, flights, respond)
        self._fetcher = Fetcher(cache, flights, self._reuse, respond, tell)
        self._passer = Passer(cache, self._reuse, self._fetcher, respond, invalidator, tell)
        self._purger = Purger(cache, respond, invalidator)
        self._by_host = cache.store.by_host
        self._clock = cache.clock
        self._count_hit = cache.engine.hit
        self._tally = cache.tally
        self.detour = True
        """Sends the next request the long way, which times and logs it."""

    def hit(self, client: Connection, request: Request) -> bool:
        """Only ever does sooner what `handle` would do.

        Keys are in normal form, so a host and target that are found as they came need no work.
        """
        shape, target, values = request.shape, request.target, request.values
        paths = self._by_host[hash(target) % PARTS].get(values[shape.host])
        found = paths.get(target) if paths else None
        if found is None or self.detour:
            return False
        entry = found[0] if isinstance(found, tuple) else found
        copy: Copy = entry.payload
        if copy.selector or copy.audience or shape.cookie or shape.forwarded:
            audience, foreign = b"", False
            if shape.cookie:
                audience, foreign = copy.route.keys.cookies(request.get(b"cookie"))
            if shape.forwarded and client.trusted:
                audience += forwarding.site(request.get)
            for entry in found if isinstance(found, tuple) else (found,):
                copy = entry.payload
                if not copy.as_received:
                    return False
                if copy.audience == audience and copy.fits(request.get):
                    break
            else:
                return False
            if foreign and not copy.for_cookies:
                return False
        now = self._clock()
        confirmed = entry.confirmed_at
        if confirmed < entry.scope.floor:
            return False
        if now >= entry.due and self._cache.engine.use(entry, now) is not Use.FRESH:
            return False
        age, ttl = copy.age + now - confirmed, entry.fresh_until - now
        if copy.forms:
            form = choose(copy.forms, values[shape.coding] if shape.coding >= 0 else None)
            head, body = form.head, form.body
        else:
            head, body = copy.head, copy.body
        if ttl > 2147483648.0:
            ttl = 2147483648.0
        if len(body) <= _JOIN_UP_TO:
            client.write(_HIT % (head, age, ttl, body))
        else:
            client.transport.writelines((_HIT % (head, age, ttl, b""), body))
        self._tally.quick_hits += 1
        self._count_hit(entry, now)
        return True

    def handle(self, client: Connection, request: Request) -> Work | None:
        cache, method = self._cache, request.method
        self.detour = self._respond.access_log is not None
        host = self._host(client, request)
        if isinstance(host, tuple):
            self._respond.own(client, request, *host, Outcome.REFUSED, "detail=refused")
            return None
        if method in purges.METHODS:
            return self._purger.purge(client, request, host)
        if forwarding.hops_left(method, request.get) == 0:
            status = 200 if method == b"OPTIONS" else 405  # a TRACE would reflect the cookies
            message = "Max-Forwards is 0, so the request ends here"
            self._respond.own(
                client, request, status, message, Outcome.REFUSED, "detail=max-forwards"
            )
            return None
        visit = Visit(client, request, cache.router.place(host, request.target), cache.clock())
        if method not in (b"GET", b"HEAD") or request.body is not None:
            return self._passer.forward(visit, "method")
        if visit.bypassed:
            return self._passer.forward(visit, "bypass")
        if b"no-store" in visit.wanted or any(
            name in request.shape.places for name in _FOR_THE_ORIGIN
        ):
            return self._passer.forward(visit, "request")
        entry = self._reuse.find(visit)
        if entry and entry.payload.status in REDIRECTS and visit.trimmed:
            return self._passer.forward(visit, "request")
        if entry and self._reuse.serve(visit, entry):
            return None
        if b"only-if-cached" in visit.wanted:
            message = "only-if-cached was asked for, and there is no fresh copy"
            self._respond.own(client, request, 504, message, Outcome.ERROR, "detail=only-if-cached")
            return None
        if host not in self._invalidator.seen_hosts:
            self._invalidator.seen_hosts[host] = None
        if method == b"HEAD":
            return self._passer.forward(visit, "stale" if entry else "uri-miss")
        if (
            entry is None
            and (marker := visit.marker) in cache.unshared
            and cache.unshared[marker] in FORBIDDEN
        ):
            return self._passer.forward(visit, "uri-miss", marker)
        return self._fetch(visit)

    async def _fetch(self, visit: Visit) -> None:
        try:
            await self._fetcher.fetch(visit)
        except AskedTooLittle:
            await self._passer.forward(visit, "request")

    def refused(self, client: Connection, status: int) -> None:
        self._tally.outcomes[Outcome.REFUSED] += 1

    def _host(self, client: Connection, request: Request) -> bytes | tuple[int, str]:
        """The request's host, or the status and message that refuse it. Leaves a path as target."""
        named = request.get(b"host")
        if request.shape.host < 0:
            if named is not None or not request.old:
                return 400, "a request needs exactly one Host header"
            named = b"%b:%d" % (b"localhost", client.transport.get_extra_info("sockname")[1])
        if not request.target.startswith(b"/"):
            if parts := split_absolute(request.target):
                named, request.target = parts
            elif (request.method, request.target) != (b"OPTIONS", b"*"):
                return 400, "the target must be a path or an http URL"
        if b"#" in request.target:
            return 400, "the target must not have a fragment"
        if (request.get(b"expect") or b"100-continue").lower() != b"100-continue":
            return 417, "the only expectation supported is 100-continue"
        if forwarding.rounds(request.get) >= 8:
            return 508, "the request is going in circles: is the origin this proxy itself?"
        return normal_host(named or b"") or (400, "the Host header is not a host")
