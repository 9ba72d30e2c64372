"""Update rates from notifications, version counters or validators alone.

Each key keeps a decayed count of updates and of the time in which they were seen. A validator
shows only that something changed, so it is read backward from the check: the time back to the
last change is one exponential wait, and what lies before it is unseen. That is the likelihood
of the interval; changes over time would underestimate the rate. `Last-Modified` gives the wait;
without it the estimate moves along the slope of the likelihood.

The keys of a route then correct each other. One set of factors is the learned prior: what keys
with this little evidence went on to do. Two more scale by the time since the last change, which
is how bursts are caught. On Poisson traffic those stay near 1. No forecast falls below the rate
that the quietest keys have shown together.
"""

import math
from typing import Any

import numpy as np
from pydantic import Field

import freshcache
from freshcache.arrays import Floats, Ints
from freshcache.factors import Factors

from .floor import Floor

_PRIOR_EVENTS = 0.5
_STAMP = 1.0
"""`Last-Modified` has whole seconds, so the time since it is uncertain by this much."""
_FASTEST = 1e4
_WELL_KNOWN = 7.5
"""With this many updates seen, the long-run rate needs no prior."""
_CELLS = 5 * 256


def _mean_wait(rate: float, longest: float) -> float:
    """The mean of an exponential wait that is known to be shorter than `longest`."""
    x = rate * longest
    if x < 1e-4:
        return longest / 2
    return 1 / rate - (longest / math.expm1(x) if x < 50 else 0.0)


def _evidence(rate: float, elapsed: float) -> tuple[float, float]:
    """What "it changed" is worth, as a count of updates and a time in which they were seen.

    Their pull on the estimate is the slope of the likelihood. They shrink with it, so that a
    change which was certain anyway does not make the estimate harder to move.
    """
    wait = _mean_wait(rate, elapsed)
    pull = max(0.0, 1 - rate * wait)
    weight = min(1.0, 3 * pull)
    return pull + weight * rate * wait, weight * wait


class PooledUpdates(freshcache.UpdateEstimator):
    """Per-key counts, corrected by what the route's other keys did in the same situation."""

    class Options(freshcache.Options):
        memory: float = Field(48, ge=4)
        """About how many updates an estimate rests on."""

    def __init__(self, options: Any, columns: freshcache.Columns) -> None:
        super().__init__(options, columns)
        self._memory: float = options.memory
        self._events = columns.floats("update_events")
        self._exposure = columns.floats("update_exposure")
        self._quiet = columns.floats("update_quiet")
        self._streak = columns.floats("update_streak")
        """Checks in a row that found a change, and no more than that."""
        self._factors = {name: Factors() for name in ("evidence", "recency", "joint")}
        self._evidence, self._recency, self._joint = self._factors.values()
        self._floor = Floor()
        self._first = [_PRIOR_EVENTS, 1.0]
        """Events and exposure in keys' first intervals: the rate of a key with no history."""

    def observe(
        self, slot: int, elapsed: float, updates: int | None, modified_ago: float | None
    ) -> None:
        events, exposure = self._events[slot], self._exposure[slot]
        if elapsed == math.inf:
            if modified_ago is not None:
                self._events[slot] = 1.0
                self._exposure[slot] = self._quiet[slot] = max(modified_ago, _STAMP / 2)
            return
        if updates is not None and updates < 0:
            events, updates = max(0.0, events + updates), 0
        base, cells = self._situation(slot)
        factors = [
            table.get(cell) for table, cell in zip(self._factors.values(), cells, strict=True)
        ]
        forecast = base * factors[0] * factors[1] * factors[2]

        count, seen = (
            (float(updates), elapsed) if updates is not None else _evidence(forecast, elapsed)
        )
        quiet = self._quiet[slot] + elapsed
        if updates != 0:
            quiet = self._since_change(
                elapsed, modified_ago, max(forecast, (count - 1) / (elapsed or 1))
            )
        if exposure and seen:
            self._floor.learn(forecast, count, seen)
            # Each table learns what the ones before it left unexplained. They do without
            # Last-Modified, since requests that follow updates would mislead them.
            predicted = base * seen
            for table, cell, factor in zip(self._factors.values(), cells, factors, strict=True):
                table.learn(cell, count, predicted)
                predicted *= factor
        blind = updates is None and modified_ago is None
        if updates is None and not (blind and exposure):
            count, seen = 1.0, quiet
        if not exposure:
            self._first = [self._first[0] * 0.999 + count, self._first[1] * 0.999 + seen]
        # Updates that failed to come age the estimate as much as updates that came.
        keep = self._memory / (self._memory + max(count, min(base * seen, self._memory)))
        self._events[slot] = events * keep + count
        self._exposure[slot] = exposure * keep + seen
        self._quiet[slot] = quiet
        self._streak[slot] = self._streak[slot] + 1 if blind else 0

    @staticmethod
    def _since_change(elapsed: float, modified_ago: float | None, rate: float) -> float:
        if modified_ago is None or modified_ago - _STAMP > elapsed:
            return _mean_wait(rate, elapsed)
        earliest = max(0.0, modified_ago - _STAMP)
        return earliest + _mean_wait(rate, min(elapsed, modified_ago + _STAMP) - earliest)

    def _situation(self, slot: int) -> tuple[float, tuple[int, int, int]]:
        """The key's own estimate, and its cell in each table of factors."""
        events, exposure = self._events[slot], self._exposure[slot]
        if not exposure:
            return min(self._first[0] / self._first[1], _FASTEST), (-1, -1, -1)
        base = min((events + _PRIOR_EVENTS) / exposure, _FASTEST)
        scale = math.frexp(base)[1] + 100
        evidence = min(int(events + 0.5), 8).bit_length()
        recency = math.frexp(self._quiet[slot] + 1e-3)[1] + 100 if evidence else 0
        streak = min(int(self._streak[slot]), 16).bit_length()
        joint = recency // 2 * 256 + scale // 2  # coarser, or each cell would see too little
        return base, (evidence * 256 + scale + streak * _CELLS, recency, joint)

    def rate(self, slot: int) -> float:
        base, cells = self._situation(slot)
        return base * self._evidence.get(cells[0]) if self._events[slot] < _WELL_KNOWN else base

    def forecast(self, slot: int) -> float:
        base, (evidence, recency, joint) = self._situation(slot)
        factor = self._evidence.get(evidence) * self._recency.get(recency) * self._joint.get(joint)
        return max(base * factor, self._floor.rate)

    def rates(self, slots: Ints) -> Floats:
        events, exposure = np.asarray(self._events)[slots], np.asarray(self._exposure)[slots]
        base = np.minimum((events + _PRIOR_EVENTS) / np.maximum(exposure, 1e-12), _FASTEST)
        evidence = np.frexp(np.minimum(np.floor(events + 0.5), 8))[1]
        streak = np.frexp(np.minimum(np.asarray(self._streak)[slots], 16))[1]
        cells = evidence * 256 + np.maximum(np.frexp(base)[1] + 100, 0) + streak * _CELLS
        factors = np.array([self._evidence.get(cell) for cell in range(6 * _CELLS)])
        rates = np.where(events < _WELL_KNOWN, base * factors[cells], base)
        return np.where(exposure > 0, rates, min(self._first[0] / self._first[1], _FASTEST))

    def dump(self) -> dict[str, list[float]]:
        tables = {name: table.dump() for name, table in self._factors.items()}
        return tables | {"floor": self._floor.dump(), "first": self._first}

    def load(self, state: dict[str, list[float]]) -> None:
        for name, table in self._factors.items():
            table.load(state.get(name, []))
        self._floor.load(state.get("floor", []))
        self._first = state.get("first", self._first)
