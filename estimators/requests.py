"""Request rates that forget by count, so that one setting fits any time scale."""

import math
from typing import Any

import numpy as np
from pydantic import Field

import freshcache
from freshcache.arrays import Floats, Ints

_SHORT = 8.0
"""Requests in the short average that watches for a surge."""
_SURGE = 5.0
_IDLE = 6.0
"""A steady key stays idle for this many mean gaps once in 400 times. Beyond, its rate has fallen."""
_SHORTEST_GAP = 1e-6


class DecayedRequests(freshcache.RequestEstimator):
    """Requests over the time that they took, both decayed. A surge restarts the average."""

    class Options(freshcache.Options):
        memory: float = Field(64, ge=8)
        """About how many requests an estimate rests on."""

    def __init__(self, options: Any, columns: freshcache.Columns) -> None:
        super().__init__(options, columns)
        self._memory: float = options.memory
        self._count = columns.floats("request_count")
        self._span = columns.floats("request_span")
        self._gap = columns.floats("request_gap")
        self._last = columns.floats("request_last")
        self._since = math.inf

    def observe(self, slot: int, count: int, now: float) -> None:
        known = self._count[slot]
        if not known:
            # A new key has gone unrequested for as long as the route has been watched.
            self._since = min(self._since, now)
            self._count[slot], self._last[slot] = count, now
            self._span[slot] = max(now - self._since, 1e-3)
            return
        elapsed = now - self._last[slot]
        if elapsed > 0:
            self._last[slot] = now
        else:
            elapsed = 0.0
        keep = math.exp(-count / self._memory)
        known, span = known * keep + count, self._span[slot] * keep + elapsed
        gap = self._gap[slot]
        gap += (elapsed / count - gap) * min(1.0, max(count / _SHORT, count / max(known - 1, 1.0)))
        gap = max(gap, _SHORTEST_GAP)
        if known >= _SHORT and span > _SURGE * gap * known:
            known, span = _SHORT, _SHORT * gap
        self._count[slot], self._span[slot], self._gap[slot] = known, span, gap

    def rate(self, slot: int, now: float) -> float:
        count = self._count[slot]
        if not count:
            return 0.0
        idle = max(now - self._last[slot], _SHORTEST_GAP)
        return min(count / (self._span[slot] + idle), _IDLE / idle)

    def rates(self, slots: Ints, now: float) -> Floats:
        count, span, last = (np.asarray(c)[slots] for c in (self._count, self._span, self._last))
        idle = np.maximum(now - last, _SHORTEST_GAP)
        return np.asarray(np.minimum(count / (span + idle), _IDLE / idle), np.float64)

    def dump(self) -> dict[str, list[float]]:
        return {"since": [self._since]} if self._since < math.inf else {}

    def load(self, state: dict[str, list[float]]) -> None:
        self._since = state.get("since", [math.inf])[0]
