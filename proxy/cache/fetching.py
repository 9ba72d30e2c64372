"""Answers a GET that has to wait for the origin, sharing one fetch among all whom it fits."""

import asyncio
import dataclasses

from freshcache.engine.entry import Entry

from ..advice.exchange import Exchange, Held, Tell
from ..net.response import OriginError, Response
from ..rules import codings, conditional, vary
from ..rules.fields import serialize
from ..rules.freshness import satisfies
from ..rules.sharing import FORBIDDEN, Refusal
from .copies import UNSTORED, Copy
from .core import Cache
from .flight import Flight, Order
from .flights import Flights
from .respond import Responder
from .reuse import Reuse, open_to
from .spool import Cursor
from .tally import Outcome, Reason
from .visit import Visit

REDIRECTS = frozenset({301, 302, 303, 307, 308})
_WAIT_UP_TO = 256 * 1024


class AskedTooLittle(Exception):
    """The reply depends on what a shared fetch left out, so the visitor must ask as they came."""


class Fetcher:
    def __init__(
        self, cache: Cache, flights: Flights, reuse: Reuse, respond: Responder, tell: Tell
    ) -> None:
        self._tell = tell
        self._cache = cache
        self._flights = flights
        self._reuse = reuse
        self._respond = respond

    async def fetch(self, visit: Visit) -> None:
        cache, place = self._cache, visit.place
        # Look again: the store may have changed since the request was read.
        entry = self._reuse.find(visit)
        if entry and self._reuse.serve(visit, entry):
            return
        cache.engine.miss(place.route.scope, place.key, entry, cache.clock())
        order = self._order(visit, entry)
        variant: object = None
        # A second turn is for a visitor whom the first reply did not fit, by its `Vary`.
        for _ in range(2 if self._may_collapse(visit, order, entry) else 0):
            flight = self._flights.find(place, visit.audience, entry, variant)
            leads = flight is None
            flight = flight or self._flights.launch(order, entry, variant)
            if await self._follow(visit, flight, leads):
                return
            entry = self._reuse.find(visit)
            if flight.copy is None or vary.matches(flight.copy.selector, visit.header):
                break
            variant = tuple(
                vary.normalise(name, visit.header(name)) for name, _ in flight.copy.selector
            )
        await self._follow(visit, Flight(cache, order, entry), leads=True)

    async def take_over(
        self, visit: Visit, response: Response, started: float, ticket: int
    ) -> None:
        """Go on from a GET that was passed through as it came, and whose reply may be shared after all."""
        order = self._order(visit, None)
        order.as_asked = True
        flight = Flight(self._cache, order, None)
        flight.response, flight.started, flight.ticket = response, started, ticket
        flight.share = None  # the fleet's events were not noted when it began
        await self._follow(visit, flight, leads=True)

    def _order(self, visit: Visit, entry: Entry | None) -> Order:
        place = visit.place
        order = Order(
            place,
            place.route.keys.without_ignored(visit.request.target),
            visit.sent(),
            visit.audience,
            visit.recipe(),
            Reason.REVALIDATE if entry else Reason.MISS,
            visit.authorized,
            visit.foreign,
            interim=visit.interim,
        )
        if entry is None:
            if order.marker in self._cache.unshared:
                order.reason, order.as_asked = Reason.PASS, True
            elif b"range" in visit.request.shape.places:
                order.as_asked = True  # the whole may be far too large to fetch for a part
        return order

    @staticmethod
    def _may_collapse(visit: Visit, order: Order, entry: Entry | None) -> bool:
        if order.as_asked or (entry is None and (visit.authorized or visit.barred_by_cookie)):
            return False
        if visit.wanted and not satisfies(visit.wanted, 0, float("inf")):
            return False
        return entry is None or visit.place.route.managed or entry.origin_fresh > 0

    async def _follow(self, visit: Visit, flight: Flight, leads: bool) -> bool:
        """Answer from a flight. False means that its reply is not for this visitor."""
        variants = self._cache.store.variants(visit.place.host, visit.place.path)
        forward = "stale" if flight.prior else "vary-miss" if variants else "uri-miss"
        if flight.prior and self._cache.clock() < flight.prior.fresh_until:
            forward = "request"
        cursor, joined = flight.spool.attach(), self._cache.clock()
        held = Held.of(flight.prior) if leads and flight.prior else None
        try:
            await (asyncio.shield(flight.asked) if flight.asked else flight.ask())
            response = flight.response
            code = response.status if response and not flight.error else None
            if self._reuse.serve_after_failure(visit, code):
                return True
            if flight.error or response is None:
                assert flight.error is not None
                self._respond.error(visit, flight.error, forward)
                return True
            status = f"fwd={forward}; fwd-status={code}"
            if self._left_out_too_much(visit, flight, response):
                raise AskedTooLittle
            gathering = flight.copy if not flight.ended.is_set() else None
            if gathering and (patience := self._patience(visit, flight, gathering, response)):
                await flight.settled(patience)
            if flight.spool.broken and self._reuse.serve_after_failure(visit, None):
                return True
            if flight.copy is None:
                if leads:
                    await self._unshared(visit, flight, status)
                return leads
            if leads:
                outcome = Outcome.REVALIDATED if flight.confirmed else Outcome.MISS
                status += "; stored" if flight.entry else ""
            elif self._fits(visit, flight, flight.copy, joined):
                outcome, status = Outcome.COLLAPSED, status + "; collapsed"
            else:
                return False
            await self._shared(visit, flight, flight.copy, cursor, outcome, status)
            return True
        finally:
            flight.spool.detach(cursor)
            if leads and flight.asked and not flight.asked.done():
                flight.asked.add_done_callback(lambda _: flight.close())
            elif leads:
                flight.close()
            if leads and flight.ended.is_set():
                self._account(visit, flight, forward, held)
            elif leads:
                self._cache.tasks.spawn(self._account_later(visit, flight, forward, held))

    async def _account_later(
        self, visit: Visit, flight: Flight, forward: str, held: Held | None
    ) -> None:
        await flight.ended.wait()
        self._account(visit, flight, forward, held)

    def _account(self, visit: Visit, flight: Flight, forward: str, held: Held | None) -> None:
        """Tell the advice what came of a flight that a visitor ordered."""
        status = flight.response.status if flight.response and not flight.error else 0
        refusal, shareable = flight.refusal, flight.complete
        if flight.copy and flight.spool.size > self._cache.config.limits.object_size:
            refusal = Refusal.TOO_LARGE
        self._tell(
            visit, Exchange(forward, status, flight.headers, refusal, held, shareable, flight.entry)
        )

    @staticmethod
    def _left_out_too_much(visit: Visit, flight: Flight, response: Response) -> bool:
        """A redirect may carry the visitor's parameters on. A personal reply may rest on a cookie
        that is not listed, such as a form's token, and would replace it. And a whole that is not
        stored is no answer to a range."""
        if (flight.copy or response).status in REDIRECTS and visit.trimmed:
            return True
        ranged = b"range" in visit.request.shape.places and not flight.order.as_asked
        if ranged and flight.copy is None and response.status == 200:
            return True
        unlisted = visit.place.route.keys.lists_personal and visit.request.shape.cookie
        return unlisted and flight.refusal in FORBIDDEN

    def _patience(self, visit: Visit, flight: Flight, copy: Copy, response: Response) -> int:
        """Up to what size a visitor waits for the whole body, rather than getting it as it comes."""
        if b"range" in visit.request.shape.places and copy.status == 200:
            return self._cache.config.limits.object_size
        prior = flight.prior
        if prior and prior.index >= 0 and self._reuse.stands_in(visit, prior, unreachable=True):
            return _WAIT_UP_TO  # should the body be cut short, the old copy can still be served
        return _WAIT_UP_TO if self._waits_for_coding(visit, flight, copy, response) else 0

    @staticmethod
    def _waits_for_coding(visit: Visit, flight: Flight, copy: Copy, response: Response) -> bool:
        """An origin that states a length has the whole body, so little is lost by waiting for it."""
        if flight.complete or not 0 < (response.length or 0) <= _WAIT_UP_TO:
            return False
        if not copy.compressible(flight.headers):
            return False
        offered, coding = visit.request.get(b"accept-encoding"), codings.coding_of(flight.headers)
        if coding != codings.IDENTITY:
            return not codings.accepts(offered, coding)
        return any(codings.accepts(offered, each) for each in copy.route.codings)

    @staticmethod
    def _fits(visit: Visit, flight: Flight, copy: Copy, joined: float) -> bool:
        fresh = visit.place.route.managed or joined - flight.started < flight.lifetime
        return fresh and open_to(visit, copy) and copy.fits(visit.header, visit.untransformed)

    async def _shared(
        self,
        visit: Visit,
        flight: Flight,
        copy: Copy,
        cursor: Cursor,
        outcome: Outcome,
        status: str,
    ) -> None:
        age: float | None = copy.age + self._cache.clock() - flight.started
        if outcome is not Outcome.COLLAPSED and b"age" not in flight.headers.combined:
            age = None
        if flight.complete or (
            copy.status == 200 and conditional.not_modified(visit.request.get, flight.headers)
        ):
            self._respond.copy(visit, copy, age, outcome, status, flight.version)
            return

        async def read() -> bytes:
            piece = await flight.spool.read(cursor)
            if not piece and flight.spool.broken:
                raise OriginError("bad-reply", "the body was cut short")
            return piece

        assert flight.response is not None
        head = copy.open_head if age is None else copy.open_head + b"Age: %d\r\n" % age
        if copy.compressible(flight.headers):
            head += serialize(codings.vary_line(flight.headers))
        await self._respond.stream(
            visit, copy.status, head, flight.response.length, read, outcome, status
        )

    async def _unshared(self, visit: Visit, flight: Flight, status: str) -> None:
        response, order, held = flight.response, flight.order, flight.confirmed
        assert response is not None
        status += f"; detail={flight.refusal}"
        if held is not None:  # a 304 that made the copy private, as by setting a cookie
            head = (
                held.head.partition(b"\r\n")[0]
                + b"\r\n"
                + serialize(flight.headers.without(UNSTORED))
            )
            own = dataclasses.replace(held, head=head, forms=())
            own.complete(held.body)
            await own.prepare(flight.headers, held, self._cache.config.limits.object_size)
            self._respond.copy(visit, own, None, Outcome.REVALIDATED, status)
            return
        worth_storing = (
            flight.refusal is Refusal.STATUS and order.marker not in self._cache.unshared
        )
        if response.status == 206 and worth_storing and not order.authorized:
            recipe = order.recipe + order.sent.only({b"accept-encoding"})
            self._flights.fetch(order.place, order.audience, serialize(recipe), None)
        await self._respond.relay(
            visit, response, Outcome.PASS, status, conditions=not order.as_asked
        )
