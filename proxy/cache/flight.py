"""One GET to the origin whose reply may be shared and stored."""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass

from freshcache.engine.entry import Entry
from freshcache.engine.reply import Reply

from ..net.response import Interim, OriginError, Response
from ..pacing import paced
from ..routes import Place
from ..rules import conditional, sharing
from ..rules.fields import Headers, Pair
from ..rules.freshness import Freshness, freshness
from ..rules.sharing import Refusal
from ..rules.tags import TAG_HEADERS, tag_size
from .copies import Copy
from .core import Cache
from .judging import Judgement
from .spool import Spool
from .tally import Reason
from .visit import marker

_OF_THE_CLIENT = conditional.CONDITIONS | conditional.RANGE_HEADERS
_NO_HEADERS = Headers([])
_LARGE = 64 * 1024
_NOTABLE_LAG = 5


@dataclass(slots=True)
class Order:
    """What to ask for, and on whose behalf."""

    place: Place
    target: bytes
    sent: Headers
    audience: bytes
    recipe: list[Pair]
    reason: Reason
    authorized: bool = False
    foreign: bool = False
    """Whether it carries a cookie that may make the reply personal."""
    as_asked: bool = False
    """Send the client's own conditions and range, since the reply is unlikely to be stored."""
    interim: Interim | None = None

    @property
    def marker(self) -> int:
        return marker(self.place, self.authorized or b"cookie" in self.sent.combined)


class Flight:
    """After `ask`, exactly one of `error`, `copy` and `refusal` is set.

    A copy may go to every visitor that it fits; its body is in `spool` until `complete`. With a
    refusal, `response` is for the visitor who ordered it and nobody else.
    """

    def __init__(self, cache: Cache, order: Order, prior: Entry | None) -> None:
        self.cache = cache
        self.order = order
        self.prior = prior
        self.started = cache.clock()
        self.ticket = cache.events.ticket()
        self.share = cache.on_fetch() if cache.on_fetch else None
        self.asked: asyncio.Task[None] | None = None
        self.on_end: Callable[[Flight], None] | None = None
        self.spool = Spool()
        self.error: OriginError | None = None
        self.refusal: Refusal | None = None
        self.response: Response | None = None
        self.headers = _NO_HEADERS
        self.copy: Copy | None = None
        self.confirmed: Copy | None = None
        """The stored copy that a 304 vouched for."""
        self.lifetime = 0.0
        self.complete = False
        self.ended = asyncio.Event()
        self.entry: Entry | None = None
        self.version: int | None = None
        self._unconditional = False
        self._seconds: float | None = None

    @property
    def background(self) -> bool:
        return self.order.reason in (Reason.REFRESH, Reason.PREFETCH)

    def joinable(self, now: float) -> bool:
        """Whether a request that arrives now may be given this flight's reply."""
        cache, place = self.cache, self.order.place
        ceiling = place.route.scope.max_staleness
        if not self.spool.keeping or (ceiling is not None and now - self.started >= ceiling):
            return False
        if self.started < place.route.scope.floor:  # true after a reload as well
            return False
        tags = self.copy.tags if self.copy else None
        return cache.events.behind(self.ticket, place.host, place.path, tags, None) == 0

    async def settled(self, size: int) -> None:
        """Wait for the whole body, unless it turns out to be larger than that."""
        await self.spool.reach(size)
        if self.spool.ended:
            await self.ended.wait()

    async def ask(self) -> None:
        """Get the head. A body that has yet to arrive is then gathered in the background."""
        gathering = False
        try:
            response = await self._send()
            fresh = self._judge(response)
            if fresh is None:
                return
            if self.confirmed is not None or response.arrived:
                body = self.confirmed.body if self.confirmed else await response.read()
                response.close()
                await self._store(body, fresh)
            else:
                gathering = True
                self.cache.tasks.spawn(self._gather(response, fresh))
        except OriginError as error:
            self.error, self.copy = error, None
            self.close()
            self._failed(error.kind, str(error), whole_origin=error.kind != "bad-reply")
        finally:
            if not gathering:
                self._end()

    def close(self) -> None:
        """Give up a reply that was not shared."""
        if self.response is not None and self.copy is None:
            self.response.close()

    async def _send(self) -> Response:
        cache, order, prior = self.cache, self.order, self.prior
        route = order.place.route
        if self.response is not None and prior is None and order.as_asked:  # it was sent for us
            self.headers = self.response.headers
            return self.response
        held: Copy | None = prior.payload if prior else None
        stored = held.headers() if held else None
        conditions = conditional.validators(stored) if stored and not self._unconditional else []
        pairs = order.sent.pairs if order.as_asked else order.sent.without(_OF_THE_CLIENT)
        cache.tally.reasons[order.reason] += 1
        cache.engine.charge(route.scope, order.place.key, self.background)
        response = self.response = await route.origin.send(
            b"GET", order.target, pairs + conditions, interim=order.interim
        )
        self.headers, self._seconds = response.headers, response.seconds
        cache.engine.worked(route.scope, order.place.key, self.background, self._seconds)
        if response.status == 304 and not conditions and not order.as_asked:
            raise OriginError("bad-reply", "it answered 304 to a request without conditions")
        if response.status == 304 and conditions and prior and held and stored:
            if prior.index >= 0 and not conditional.vouches_for(stored, response.headers):
                cache.engine.expire(prior, "304 for another version", cache.clock())
                self._unconditional = True
                return await self._send()
            if prior.index < 0:  # purged meanwhile, perhaps: the old body must not come back
                response.close()
                self.prior, self.started, self.ticket = None, cache.clock(), cache.events.ticket()
                return await self._send()
            self.confirmed, self.headers = held, conditional.merged(stored, response.headers)
        return response

    def _judge(self, response: Response) -> Freshness | None:
        """Set `copy` and return the reply's freshness, or set `refusal`."""
        cache, order, held = self.cache, self.order, self.confirmed
        route = order.place.route
        headers = self.headers = route.shareable_part(self.headers)
        status, reason = (held.status, held.reason) if held else (response.status, response.reason)
        partial = order.as_asked and status in (206, 304)
        failed = sharing.is_failure(status)
        if failed:
            self._failed("status", f"status {status}", sharing.is_gateway_failure(status))
        fresh, refusal = None, sharing.forbidden(headers, 200 if partial else status)
        if refusal is None and failed and self._holds_a_stand_in():
            refusal = Refusal.STATUS
        elif refusal is None:
            fresh = freshness(200 if partial else status, headers, self.started + cache.skew)
            self._check_date(fresh)
            refusal = self._over_limits(response) or sharing.refusal(
                200 if partial else status,
                headers,
                fresh,
                managed=route.managed,
                authorized=order.authorized,
                foreign_cookie=order.foreign,
            )
        if fresh is None or refusal is not None:
            self.refusal = refusal
            cache.tally.refusals[str(refusal)] += 1
            if refusal is not None and not failed:
                self._succeeded()
                self._not_shared(refusal)
            return None
        cache.unshared.pop(order.marker, None)
        if partial:
            self._succeeded()
            self.refusal = Refusal.STATUS
            return None
        self.copy = Copy.of(
            route, status, reason, headers, fresh, order.sent, order.audience, order.recipe
        )
        if held and TAG_HEADERS.isdisjoint(response.headers.combined):
            self.copy.tags = held.tags
        elif held:
            self.copy.tags = tuple({*held.tags, *self.copy.tags})
            if sum(map(len, self.copy.tags)) > cache.config.limits.tag_size:
                self.copy, self.refusal = None, Refusal.BAD_TAGS
                self._not_shared(self.refusal)
                return None
        self.lifetime = (fresh.lifetime or 0.0) - fresh.age
        return fresh

    def _over_limits(self, response: Response) -> Refusal | None:
        limits, key = self.cache.config.limits, self.order.place.key
        if tag_size(self.headers) > limits.tag_size:
            message = f"{key[:200]} is not cached: its tags exceed limits.tag_size ({limits.tag_size} bytes)"
            self.cache.failures.warn("tags", self.started, message)
            return Refusal.BAD_TAGS
        length = response.length or 0
        if response.status == 206:
            total = self.headers.get(b"content-range", b"").rpartition(b"/")[2]
            length = int(total) if total.isdigit() and len(total) < 19 else limits.object_size + 1
        return Refusal.TOO_LARGE if length > limits.object_size else None

    def _not_shared(self, refusal: Refusal) -> None:
        order = self.order
        self.cache.unshared[order.marker] = refusal
        # A visitor's own reply says nothing about the copy that everyone else gets.
        anonymous = not order.authorized and b"cookie" not in order.sent.combined
        if (anonymous or self.background) and self.prior is not None and self.prior.index >= 0:
            self.cache.engine.remove(self.prior, "uncacheable", self.cache.clock())

    def _holds_a_stand_in(self) -> bool:
        """Whether a good copy is stored that an error, though cacheable, must not displace."""
        prior, now = self._replaced(), self.cache.clock()
        if prior is None or sharing.is_failure(prior.payload.status):
            return False
        return now < max(prior.stale_until, prior.fresh_until + (prior.payload.if_error or 0))

    def _check_date(self, fresh: Freshness) -> None:
        lag = fresh.age if b"age" not in self.headers.combined else 0
        if lag >= _NOTABLE_LAG and 2 * lag >= (fresh.lifetime or math.inf):
            self.cache.failures.warn(
                "date",
                self.started,
                f"the Date of {self.order.place.key[:200]} is {lag} s behind this host's clock, "
                f"which counts against its lifetime of {fresh.lifetime:g} s; check both clocks",
            )

    def _succeeded(self) -> None:
        place = self.order.place
        self.cache.failures.succeeded(place.key, str(place.route.config.origin), self.cache.clock())

    def _failed(self, kind: str, message: str, whole_origin: bool) -> None:
        cache, place, now = self.cache, self.order.place, self.cache.clock()
        if whole_origin:
            origin = str(place.route.config.origin)
            cache.failures.origin_down(origin, self.started, now, unreachable=kind != "status")
        cache.failures.failed(place.key, now, unreachable=kind != "status")
        cache.origin_failed(place, kind, message)

    async def _gather(self, response: Response, fresh: Freshness) -> None:
        cache, spool = self.cache, self.spool
        budget = max(cache.engine.room.capacity / 4, 2 * cache.config.limits.object_size)
        counted = 0
        try:
            while piece := await response.read():
                spool.append(piece)
                if spool.keeping:
                    counted += len(piece)
                    cache.spooled += len(piece)
                    if spool.size > cache.config.limits.object_size:
                        self._not_shared(Refusal.TOO_LARGE)
                        spool.let_go()
                    elif cache.spooled > budget:
                        spool.let_go()
                if not spool.keeping:
                    await spool.catch_up()
                    cache.spooled -= counted
                    counted = 0
                    if not spool.readers:
                        return
            spool.end(broken=False)
            if spool.keeping:
                await self._store(spool.whole(), fresh)
        except OriginError as error:
            self._failed(error.kind, str(error), whole_origin=False)
        finally:
            cache.spooled -= counted
            if not spool.ended:
                spool.end(broken=True)
            response.close()
            self._end()

    async def _store(self, body: bytes, fresh: Freshness) -> None:
        cache, order, copy = self.cache, self.order, self.copy
        assert copy is not None
        if not sharing.is_failure(copy.status):
            self._succeeded()
        copy.complete(body)
        earlier = self.confirmed or (self.prior.payload if self.prior else None)
        await copy.prepare(self.headers, earlier, cache.config.limits.object_size)
        self.complete = True
        reply = copy.describe(order.place, self.headers, fresh, self.started)
        reply.refreshable, reply.seconds = not order.authorized, self._seconds
        self.version = reply.version
        if len(body) > cache.config.limits.object_size:
            return
        await Judgement(cache, order.place, copy, reply, self._replaced()).finish()
        if reply.size > _LARGE and self.prior is None:
            await paced(cache.engine.make_room(order.place.route.scope, order.place.key, reply))
        self._keep(copy, reply)

    def _replaced(self) -> Entry | None:
        """The stored copy whose place the reply would take now."""
        order, prior = self.order, self.prior
        if prior is not None and prior.index >= 0:
            return prior
        return self.cache.store.select(order.place, order.audience, order.sent.get)

    def _keep(self, copy: Copy, reply: Reply) -> None:
        cache, place = self.cache, self.order.place
        behind = cache.events.behind(self.ticket, place.host, place.path, copy.tags, reply.version)
        if behind is None or place.route not in cache.router.routes:
            return  # a purge or a reload has overtaken it
        reply.behind = behind
        self.entry = cache.keep(place, copy, reply, self._replaced(), background=self.background)
        if self.share and not behind:
            self.share(place, copy, reply, self.confirmed is not None)

    def _end(self) -> None:
        self.ended.set()
        on_end, self.on_end = self.on_end, None
        if on_end:
            on_end(self)
