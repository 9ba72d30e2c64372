"""Demand per time slot, for `schedule`."""

import numpy as np

from freshcache import Snapshot
from freshcache.arrays import Floats, Ids

_NEWEST_WEIGHT = 0.5


def lookup(ids: Ids, known: Ids, values: Floats) -> Floats:
    """The value of each id among the sorted `known` ones; 0 for the others."""
    if not len(known):
        return np.zeros(len(ids))
    at = np.minimum(np.searchsorted(known, ids), len(known) - 1)
    return np.where(known[at] == ids, values[at], 0.0)


class Forecast:
    """The present rates, or with a season, what the same slot brought in earlier seasons."""

    def __init__(self, slot: float, season: int, keys: int) -> None:
        self._slot, self._season, self._keys = slot, season, keys
        self._past: dict[int, tuple[Ids, Floats]] = {}
        self._counted: tuple[int, Ids, Floats] | None = None

    def demand(self, snapshot: Snapshot, horizon: int) -> Floats:
        """Keys by slots, from the slot that begins now."""
        demand = np.repeat(snapshot.request_rate[:, None] * self._slot, horizon, axis=1)
        if self._season:
            number = round(snapshot.now / self._slot)
            self._record(snapshot, number)
            for ahead in range(horizon):
                if past := self._past.get((number + ahead) % self._season):
                    demand[:, ahead] = lookup(snapshot.ids, *past)
        return demand

    def _record(self, snapshot: Snapshot, number: int) -> None:
        order = np.argsort(snapshot.ids)
        ids, totals = snapshot.ids[order], snapshot.requests[order]
        if self._counted and self._counted[0] == number - 1:
            counts = np.maximum(totals - lookup(ids, *self._counted[1:]), 0)
            phase = (number - 1) % self._season
            if past := self._past.get(phase):
                counts = _NEWEST_WEIGHT * counts + (1 - _NEWEST_WEIGHT) * lookup(ids, *past)
            top = np.sort(np.argsort(-counts)[: self._keys])
            self._past[phase] = ids[top], counts[top]
        self._counted = number, ids, totals
