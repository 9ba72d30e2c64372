"""Collapses the requests for one response into one fetch."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from freshcache.engine.entry import Entry

from ..advice.exchange import Exchange, Held, Tell
from ..jobs import Signal
from ..routes import Place
from ..rules.sharing import Refusal
from .core import Cache
from .fetching import Fetcher
from .orders import Order
from .outcomes import Complete, Failed, Fetched, Streaming, Unshared


class Flight(Signal):
    """A fetch that is under way. It fires when the head of the response has been judged."""

    __slots__ = ("fetched", "led", "order", "prior", "started", "ticket")

    def __init__(self, order: Order, prior: Entry | None, started: float, ticket: int) -> None:
        self.jobs = []
        self.order, self.prior, self.started, self.ticket = order, prior, started, ticket
        self.led = order.tx is not None
        """Whether the client who ordered it is still there."""
        self.fetched: Fetched | None = None

    async def outcome(self) -> Fetched:
        while self.fetched is None:
            await self
        return self.fetched

    @property
    def storing(self) -> asyncio.Event | None:
        """What to wait for, if clients may have the whole body while it is yet to be stored."""
        fetched = self.fetched
        return fetched.ended if isinstance(fetched, Streaming) and fetched.spool.ended else None

    def close_if_unwanted(self) -> None:
        if not self.led and isinstance(self.fetched, Unshared):
            self.fetched.response.close()


def slot(place: Place, audience: bytes, prior: Entry | None, variant: object = None) -> object:
    """What names a flight. `variant` sets apart those that are known to differ by `Vary`."""
    return prior if prior and prior.index >= 0 else (place.key, audience, variant)


class Flights:
    def __init__(self, cache: Cache, fetcher: Fetcher, tell: Tell) -> None:
        self._cache, self._fetcher, self._tell = cache, fetcher, tell
        self._open: dict[object, Flight] = {}
        self._streaming: set[Flight] = set()

    def find(self, slot: object) -> Flight | None:
        """A flight whose response may be given to a request that arrives now."""
        if (flight := self._open.get(slot)) is None:
            return None
        place, fetched, tags = flight.order.place, flight.fetched, None
        if isinstance(fetched, Streaming):
            if not fetched.spool.keeping:
                return None
            tags = fetched.shared.stored.tags
        scope, age = place.route.scope, self._cache.clock() - flight.started
        if flight.started < scope.trusted_since or (
            scope.max_staleness and age >= scope.max_staleness
        ):
            return None
        behind = self._cache.events.behind(flight.ticket, place.host, place.path, tags, None)
        return flight if behind == 0 else None

    async def stored(self) -> None:
        """Wait for the bodies that have arrived whole to be stored."""
        for storing in [flight.storing for flight in self._streaming]:
            if storing:
                await storing.wait()

    def begin(self, order: Order, prior: Entry | None) -> Flight:
        return Flight(order, prior, self._cache.clock(), self._cache.events.ticket())

    async def lead(
        self,
        order: Order,
        prior: Entry | None,
        slot: object,
        fetching: Coroutine[Any, Any, Fetched] | None = None,
    ) -> Fetched:
        """Fetch for a client. With a `slot` others may wait for it too, so it outlives that client."""
        flight = self.begin(order, prior)
        job = self._cache.tasks.start(self.fly(flight, slot, fetching))
        try:
            return await flight.outcome()
        except asyncio.CancelledError:
            flight.led = False
            flight.close_if_unwanted()
            if slot is None and flight.fetched is None:
                job.cancel()
            raise

    async def fly(
        self, flight: Flight, slot: object, fetching: Coroutine[Any, Any, Fetched] | None = None
    ) -> None:
        """`fetching` stands in for the usual fetch."""
        order, prior = flight.order, flight.prior
        held = Held.of(prior) if prior and order.tx else None
        if slot is not None:
            self._open[slot] = flight
        try:
            fetched = flight.fetched = await (fetching or self._fetcher.fetch(order, prior))
            if isinstance(fetched, Streaming):
                self._streaming.add(flight)
                flight.fire()
                await self._fetcher.gather(order, prior, fetched)
            if order.tx:
                self._tell(order.tx, self._account(order.tx.forward, fetched, held))
        finally:
            self._streaming.discard(flight)
            if self._open.get(slot) is flight:
                del self._open[slot]
            flight.fetched = flight.fetched or Failed("bad-reply")
            flight.close_if_unwanted()
            flight.fire()

    def _account(self, forward: str, fetched: Fetched, held: Held | None) -> Exchange:
        if isinstance(fetched, Failed):
            return Exchange(forward, held=held)
        if isinstance(fetched, Unshared):
            return Exchange(
                forward, fetched.response.status, fetched.headers, fetched.refusal, held
            )
        status, headers = fetched.shared.response.status, fetched.shared.headers
        if complete := fetched if isinstance(fetched, Complete) else fetched.complete:
            return Exchange(forward, status, headers, None, held, True, complete.entry)
        large = (
            isinstance(fetched, Streaming)
            and fetched.spool.size > self._cache.config.limits.object_size
        )
        return Exchange(forward, status, headers, Refusal.TOO_LARGE if large else None, held)
