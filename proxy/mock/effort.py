"""How long the mock origin works on a reply."""

import asyncio
import math
from collections.abc import Awaitable, Callable

from pydantic import Field

from freshcache.options import Options
from freshcache.replay.workload import Workload
from freshcache.units import Share


class Pace(Options):
    """What makes a reply quicker or slower than its object's origin time in the workload."""

    unchanged_time: Share = 1.0
    """The part of that time that a 304 takes."""
    slows_beyond: int | None = Field(default=None, ge=1)
    """With more replies in the making than this, a new one takes longer in proportion."""


class Effort:
    def __init__(
        self,
        workload: Workload,
        pace: Pace | None = None,
        sleep: Callable[[float], Awaitable[object]] = asyncio.sleep,
    ) -> None:
        self._times, self._pace, self._sleep = workload.origin_times(), pace or Pace(), sleep
        self._busy = 0

    async def spend(self, key: str, unchanged: bool) -> float:
        """Work on one reply. Returns the seconds that it took."""
        seconds = float(self._times[int(key) % len(self._times)])
        seconds *= self._pace.unchanged_time if unchanged else 1
        self._busy += 1
        seconds *= max(1, self._busy / (self._pace.slows_beyond or math.inf))
        try:
            if seconds:
                await self._sleep(seconds)
        finally:
            self._busy -= 1
        return seconds
