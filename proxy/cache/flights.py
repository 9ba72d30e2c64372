"""The flights that others may join, and the refresh scheduler."""

from freshcache.engine.entry import Entry

from ..routes import Place, split_key
from .copies import own_request, parse_lines
from .core import Cache
from .flight import Flight, Order
from .tally import Reason

_CROWDED_PAUSE = 0.1


class Flights:
    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._open: dict[object, Flight] = {}
        self.refreshing = 0
        self.stopping = False

    @staticmethod
    def _slot(place: Place, audience: bytes, prior: Entry | None, variant: object) -> object:
        return prior or (place.host, place.path, audience, variant)

    def find(
        self, place: Place, audience: bytes, prior: Entry | None, variant: object = None
    ) -> Flight | None:
        """A flight to wait for. `variant` sets apart those that are known to differ by `Vary`."""
        flight = self._open.get(self._slot(place, audience, prior, variant))
        return flight if flight and flight.joinable(self._cache.clock()) else None

    def launch(self, order: Order, prior: Entry | None, variant: object = None) -> Flight:
        """Start a flight in a task of its own, so that it outlives the client who ordered it."""
        slot = self._slot(order.place, order.audience, prior, variant)
        flight = self._open[slot] = Flight(self._cache, order, prior)
        self.refreshing += flight.background

        def ended(flight: Flight) -> None:
            if self._open.get(slot) is flight:
                del self._open[slot]
            if flight.background:
                self.refreshing -= 1
                self._after_refresh(flight)

        flight.on_end = ended
        flight.asked = self._cache.tasks.spawn(flight.ask())
        return flight

    def refresh_due(self) -> None:
        """Start the background checks whose time has come, as far as the cap allows."""
        cache = self._cache
        now, timers = cache.clock(), cache.engine.timers
        for _ in range(200):
            if self.refreshing >= cache.config.limits.refreshes or not (
                entry := cache.engine.next_refresh(now)
            ):
                return
            if cache.current(entry) and not self.refresh(entry) and now < entry.stale_until:
                failure = cache.failures.pausing(entry.key, now)
                timers.set(entry, failure.retry_at if failure else now + _CROWDED_PAUSE)

    def refresh(self, entry: Entry) -> bool:
        """Check a copy in the background, unless that has to wait."""
        place = self._cache.router.place(*split_key(entry.key))
        return self.fetch(place, entry.payload.audience, entry.payload.recipe, entry)

    def fetch(self, place: Place, audience: bytes, recipe: bytes, prior: Entry | None) -> bool:
        """Start a background request, unless that has to wait. Clients' requests go first."""
        cache, route = self._cache, place.route
        if route.bypasses(place.path) or self.find(place, audience, prior):
            return True
        if self.refreshing >= cache.config.limits.refreshes or route.origin.crowded:
            return False
        if cache.failures.pausing(place.key, cache.clock()):
            return False
        sent, pairs = own_request(place, recipe), parse_lines(recipe)
        reason = Reason.REFRESH if prior else Reason.PREFETCH
        self.launch(Order(place, place.path, sent, audience, pairs, reason), prior)
        return True

    def _after_refresh(self, flight: Flight) -> None:
        flight.close()
        cache, prior, now = self._cache, flight.prior, self._cache.clock()
        if prior is not None and prior.index >= 0 and now < prior.stale_until:  # noqa: SIM102
            if failure := cache.failures.pausing(prior.key, now):
                cache.engine.timers.set(prior, failure.retry_at)
        if not self.stopping:
            self.refresh_due()
