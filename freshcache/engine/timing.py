"""Learns how long the origin takes for each key of a route."""

from ..costs import USUAL_ORIGIN_TIME
from .table import KeyTable

_KEY_WEIGHT = 1 / 4
_LOAD_WEIGHT = 1 / 16
"""A slowdown shows in all keys at once, so a few replies are enough to follow it."""
_ROUTE_MEMORY = 500
_OUTLIER = 4.0
"""One reply moves the slowdown no further than if it had taken so many times as long as expected."""
_SHORTEST = 1e-5


class OriginTimes:
    """A reply's time is its key's own, times a slowdown that the whole route shares."""

    def __init__(self, table: KeyTable) -> None:
        self._full = table.floats("time_full")
        self._unchanged = table.floats("time_unchanged")
        self._slowdown = 1.0
        self._mean, self._replies = USUAL_ORIGIN_TIME, 0
        self._unchanged_share = 1.0

    @property
    def usual(self) -> float:
        """The mean time of the route's recent full replies, at the present slowdown."""
        return self._mean * self._slowdown

    def of(self, slot: int) -> tuple[float, float]:
        """Seconds for a full reply, and for a check that finds no change, such as a 304."""
        full = self._full[slot] or self._mean
        unchanged = self._unchanged[slot] or full * self._unchanged_share
        return full * self._slowdown, unchanged * self._slowdown

    def observe(self, slot: int, seconds: float, unchanged: bool) -> None:
        column = self._unchanged if unchanged else self._full
        seconds, known = max(seconds, _SHORTEST), column[slot]
        if known:
            surprise = min(max(seconds / (known * self._slowdown), 1 / _OUTLIER), _OUTLIER)
            # Any drift is bounded; only the product with a key's own time is ever used.
            self._slowdown = min(max(self._slowdown * surprise**_LOAD_WEIGHT, 1e-3), 1e3)
        own = seconds / self._slowdown
        column[slot] = known + (own - known) * _KEY_WEIGHT if known else own
        if not unchanged:
            self._replies = min(self._replies + 1, _ROUTE_MEMORY)
            self._mean += (own - self._mean) / self._replies
        elif self._full[slot]:
            share = min(own / self._full[slot], 1.0)
            self._unchanged_share += (share - self._unchanged_share) * _LOAD_WEIGHT
