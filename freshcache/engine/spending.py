"""Which keys have cost most lately, in bounded memory."""

from heapq import nlargest
from operator import itemgetter

_KEPT = 500
HALF_LIFE = 300.0


class Spending:
    """Sums that fade. When there are too many, the small ones are forgotten."""

    def __init__(self, now: float) -> None:
        self._sums: dict[str, float] = {}
        self._faded_at = now

    def add(self, key: str, cost: float) -> None:
        self._sums[key] = self._sums.get(key, 0.0) + cost
        if len(self._sums) > 4 * _KEPT:
            self._sums = dict(self.top(_KEPT))

    def fade(self, now: float) -> None:
        if now - self._faded_at >= 10:
            keep, self._faded_at = 0.5 ** ((now - self._faded_at) / HALF_LIFE), now
            self._sums = {
                key: cost * keep for key, cost in self._sums.items() if cost * keep > 1e-3
            }

    def top(self, count: int) -> list[tuple[str, float]]:
        return nlargest(count, self._sums.items(), key=itemgetter(1))
