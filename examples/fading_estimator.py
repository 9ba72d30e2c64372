"""An update estimator in one file. In a config, under [estimators]:

update = "examples/fading_estimator.py:Fading:half_life=1h"
"""

import math

from pydantic import Field

import freshcache
from freshcache import Columns, Duration, UpdateEstimator


class Fading(UpdateEstimator):
    """A key's updates over the time that it was watched. Both count for less as they age."""

    class Options(freshcache.Options):
        half_life: Duration = Field(3600, gt=0)
        """After this long, what was seen counts half."""

    def __init__(self, options: Options, columns: Columns) -> None:
        super().__init__(options, columns)
        self._updates = columns.floats("fading_updates")
        self._seconds = columns.floats("fading_seconds")

    def observe(
        self, slot: int, elapsed: float, updates: int | None, modified_ago: float | None
    ) -> None:
        if elapsed == math.inf:  # first sight of the key: one update, and quiet since
            elapsed, updates = modified_ago or 0.0, 1
        # None is "one or more". Counting one is too low for a key that changes at every check.
        count = 1 if updates is None else updates
        keep = 0.5 ** (elapsed / self.options.half_life)
        self._updates[slot] = max(0.0, self._updates[slot] * keep + count)
        self._seconds[slot] = self._seconds[slot] * keep + elapsed

    def rate(self, slot: int) -> float:
        # Until more is known, a key is taken to change every ten seconds.
        return (self._updates[slot] + 0.5) / (self._seconds[slot] + 5)
