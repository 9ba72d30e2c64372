"""The refresh timers: a heap that never stops to be rebuilt."""

import math
from heapq import heappop, heappush
from itertools import count
from typing import Generic, TypeVar

from .entry_state import EntryState

Timed = TypeVar("Timed", bound=EntryState)


class Timers(Generic[Timed]):
    """A timer is live while its time equals its entry's `timer_at`. Dead ones are skipped.

    When dead ones pile up the heap is set aside, and each later push moves a few of its live
    timers to the new one.
    """

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Timed]] = []
        self._old: list[tuple[float, int, Timed]] = []
        self._order = count()
        self._live = 0
        self.next_at = math.inf
        """No timer is due before this."""
        self.popped_at = -math.inf
        """When the last popped timer was due."""

    def __len__(self) -> int:
        return len(self._heap) + len(self._old)

    def set(self, entry: Timed, at: float) -> None:
        """Refresh `entry` at that time; infinity cancels."""
        entry.refresh_at = at
        if at == math.inf:
            self._live -= entry.timer_at < math.inf
            entry.timer_at = at
        elif at < entry.timer_at:  # a later time waits for the earlier timer to come up
            self._live += entry.timer_at == math.inf
            entry.timer_at = at
            heappush(self._heap, (at, next(self._order), entry))
            self.next_at = min(self.next_at, at)
            self._tidy()

    def pop(self, now: float) -> Timed | None:
        """The next entry whose refresh is due."""
        while self.next_at <= now:
            old, new = self._old, self._heap
            heap = old if old and (not new or old[0] < new[0]) else new
            self.next_at = heap[0][0] if heap else math.inf
            if self.next_at > now:
                break
            at, _, entry = heappop(heap)
            if at == entry.timer_at:
                wanted = entry.refresh_at
                self.set(entry, math.inf)
                if wanted <= at:
                    self.popped_at = at
                    return entry
                self.set(entry, wanted)
        return None

    def _tidy(self) -> None:
        if not self._old and len(self._heap) > 2 * self._live + 1000:
            self._old, self._heap = self._heap, []
        for _ in range(min(4, len(self._old))):
            timer = self._old.pop()  # taking the tail leaves a heap
            if timer[0] == timer[2].timer_at:
                heappush(self._heap, timer)
