"""Tells a first request from one for a copy that we have had and lost."""

from array import array

from freshcache.engine.core import Engine

from .evidence import Cause

_SLOTS = 1 << 18
_FULL = 0.9


class Recall:
    """Each key leaves 16 bits in a table of fixed size, until another key takes its slot."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._marks = array("H", bytes(2 * _SLOTS))
        self._evictions = engine.removals["capacity"]
        self._purges = self._accounted = self._purged()

    def _purged(self) -> int:
        return self._engine.removals["purge"] + self._engine.removals["write"]

    def lapse(self) -> None:
        """Purged copies that nobody has asked for by now explain no later request."""
        self._accounted = self._purged()

    def fetched(self, key: int) -> Cause | None:
        """Note a shareable reply for a key without a copy. Says why, if it has had one before."""
        slot, mark = key % _SLOTS, (key >> 32) % 0xFFFF + 1
        if self._marks[slot] != mark:
            self._marks[slot] = mark
            return None
        room, removals, purged = self._engine.room, self._engine.removals, self._purged()
        if self._accounted < purged:  # each purged copy accounts for one such request
            self._accounted += 1
            return Cause.CHANGED
        full = room.size > _FULL * room.capacity or room.items >= room.max_items
        if full or removals["capacity"] > self._evictions:
            return Cause.EVICTED
        return Cause.CHANGED if purged > self._purges else Cause.NOT_KEPT
