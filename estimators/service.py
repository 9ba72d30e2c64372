"""Service times as moving averages."""

from typing import Any

from pydantic import Field

import freshcache
from freshcache.models.palap import HIT_SERVICE_RATE, MISS_SERVICE_RATE


class MovingAverage(freshcache.ServiceEstimator):
    """The mean time of recent hits and of recent misses."""

    class Options(freshcache.Options):
        memory: float = Field(200, ge=1)
        """About how many responses each mean rests on."""

    def __init__(self, options: Any, columns: freshcache.Columns) -> None:
        super().__init__(options, columns)
        self._means = [1 / MISS_SERVICE_RATE, 1 / HIT_SERVICE_RATE]
        self._counts = [0.0, 0.0]

    def observe(self, hit: bool, seconds: float) -> None:
        self._counts[hit] = min(self._counts[hit] + 1, self.options.memory)
        self._means[hit] += (max(seconds, 1e-7) - self._means[hit]) / self._counts[hit]

    def rates(self) -> tuple[float, float]:
        return 1 / self._means[True], 1 / self._means[False]
