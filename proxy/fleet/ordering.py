"""A cache's view of the fleet's events: each applied once, and whether any may be missing."""

import asyncio
import math

from cachetools import FIFOCache

from ..cache.core import Cache
from ..cache.events import Event
from ..cache.invalidation import Invalidator
from .messages import Position

_REMEMBERED = 20_000
_LOOK_BACK = 2000


class Ordering:
    def __init__(self, cache: Cache, invalidator: Invalidator) -> None:
        self._cache = cache
        self._invalidator = invalidator
        self._timeout = timeout = cache.config.bus_timeout if cache.config.bus else math.inf
        self.position: Position = (0, 0)
        self.gaps = 0
        self._synced_at = cache.clock() if timeout == math.inf else -math.inf
        self._known: FIFOCache[str, int] = FIFOCache(_REMEMBERED)
        """Each event's ticket in the cache's log, by its id."""
        self._tickets: FIFOCache[Position, int] = FIFOCache(_LOOK_BACK)
        self._unplaced: dict[str, int] = {}
        self._running: dict[str, asyncio.Task[int]] = {}

    @property
    def in_sync(self) -> bool:
        return self._cache.clock() - self._synced_at < self._timeout

    async def on_event(self, event: Event, position: Position | None) -> int:
        if event.id not in self._known:
            self._known[event.id] = self._cache.events.ticket()
            task = self._running[event.id] = self._cache.tasks.spawn(self._invalidator.apply(event))
            task.add_done_callback(lambda _: self._running.pop(event.id, None))
            if position is None and len(self._unplaced) < _REMEMBERED:
                self._unplaced[event.id] = self._known[event.id]
        if position is not None:
            self._unplaced.pop(event.id, None)
            self._tickets[position], self.position = self._known[event.id], position
        running = self._running.get(event.id)
        return await asyncio.shield(running) if running else 0

    def on_sync(self, position: Position, gap: bool) -> None:
        now = self._synced_at = self._cache.clock()
        if gap:
            self.gaps += 1
            self._cache.engine.distrust(now)
            self._unplaced.clear()  # nothing fetched before now is accepted anyway
        if gap or self.position == (0, 0):
            self.position = position

    def watch(self) -> None:
        """Without the bus, a copy is trusted only for as long as it takes to notice that."""
        if not self.in_sync:
            self._cache.engine.distrust(self._cache.clock() - self._timeout)

    def ticket_since(self, seen: Position) -> int | None:
        """A ticket that covers every event which a cache at `seen` had not had; None if unknown."""
        epoch, latest = self.position
        if not self.in_sync or seen[0] != epoch or latest - seen[1] > _LOOK_BACK:
            return None
        tickets = [
            self._tickets.get((epoch, number), -1) for number in range(seen[1] + 1, latest + 1)
        ]
        ticket = min(
            self._cache.events.ticket(), *tickets, next(iter(self._unplaced.values()), math.inf)
        )
        return int(ticket) if ticket >= 0 else None
