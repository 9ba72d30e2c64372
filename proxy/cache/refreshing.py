"""Fetches that no client waits for."""

from freshcache.engine.entry import Entry

from ..routes import QUERY_MARK, Place, split_key
from .core import Cache
from .counters import Reason
from .flights import Flights, slot
from .orders import Order

_CROWDED_PAUSE = 0.1


class Refresher:
    def __init__(self, cache: Cache, flights: Flights) -> None:
        self._cache, self._flights = cache, flights
        self.under_way = 0

    @property
    def has_room(self) -> bool:
        return self.under_way < self._cache.config.limits.refreshes

    def refresh_due(self) -> None:
        """Start the background checks whose time has come, as far as the cap allows."""
        cache, now = self._cache, self._cache.clock()
        for _ in range(200):
            if not (self.has_room and (entry := cache.engine.next_refresh(now))):
                return
            if cache.current(entry) and not self.refresh(entry) and now < entry.stale_until:
                failure = cache.backoff.pausing(entry.key, now)
                cache.engine.refresh_at(
                    entry, failure.retry_at if failure else now + _CROWDED_PAUSE
                )

    def refresh(self, entry: Entry) -> bool:
        """Check a stored response, unless that has to wait."""
        place = self._cache.router.place(*split_key(entry.key))
        return self.fetch(place, entry.payload.audience, entry.payload.recipe, entry)

    def fetch(self, place: Place, audience: bytes, recipe: bytes, prior: Entry | None) -> bool:
        """Start a request, unless that has to wait. Clients' requests go first."""
        cache, route = self._cache, place.route
        if (
            QUERY_MARK in place.path
            or route.bypasses(place.path)
            or self._flights.find(slot(place, audience, prior))
        ):
            return True
        if (
            not self.has_room
            or route.origin.crowded
            or cache.backoff.pausing(place.key, cache.clock())
        ):
            return False
        order = Order.in_background(
            place, Reason.REFRESH if prior else Reason.PREFETCH, audience, recipe
        )
        cache.tasks.start(self._run(order, prior))
        return True

    async def _run(self, order: Order, prior: Entry | None) -> None:
        self.under_way += 1
        try:
            await self._flights.fly(
                self._flights.begin(order, prior), slot(order.place, order.audience, prior)
            )
        finally:
            self.under_way -= 1
        cache, now = self._cache, self._cache.clock()
        failure = cache.backoff.pausing(order.place.key, now)
        if failure and prior is not None and prior.index >= 0 and now < prior.stale_until:
            cache.engine.refresh_at(prior, failure.retry_at)
        self.refresh_due()
