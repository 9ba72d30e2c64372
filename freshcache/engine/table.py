"""The tracked keys: a fixed-size hash table whose rows live in flat columns.

A key is known only by a 64-bit hash and is no Python object. That keeps it small, hides it from
the garbage collector, and means that the table never pauses to grow. A collision would mix two
keys' statistics, never their content.
"""

import mmap
import struct
from collections.abc import MutableSequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

_CANDIDATES = 4


def key_id(key: str) -> int:
    """A hash that is the same in every process and every release."""
    return xxh3_64_intdigest(key.encode())


def _allocate(code: str, length: int) -> Any:
    # Anonymous pages take memory only once they are written.
    pages = mmap.mmap(-1, length * struct.calcsize(code), flags=mmap.MAP_PRIVATE)
    return cast(Any, memoryview(pages)).cast(code)


class KeyTable:
    """Maps ids to slots 1..limit. Slot 0 means "not tracked"."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.count = 0
        self.columns: dict[str, Any] = {}
        self._mask = (1 << limit.bit_length()) - 1
        self._heads: MutableSequence[int] = _allocate("I", self._mask + 1)
        self._next: MutableSequence[int] = _allocate("I", limit + 1)
        self._hand = 0
        self.ids = self.ints("id", "Q")
        self.route = self.ints("route", "I")
        self.size = self.ints("size", "I")
        self.requests = self.floats("requests")
        self.touched_at = self.floats("touched_at")
        self.copies: MutableSequence[int] = _allocate("H", limit + 1)
        """Stored copies of each key. A key that has any keeps its slot."""

    def floats(self, name: str) -> MutableSequence[float]:
        return cast(MutableSequence[float], self.ints(name, "d"))

    def ints(self, name: str, code: str) -> MutableSequence[int]:
        if name not in self.columns:
            self.columns[name] = _allocate(code, self.limit + 1)
        return cast(MutableSequence[int], self.columns[name])

    def view(self, name: str) -> NDArray[Any]:
        """A column's used part as an array, slot 0 included."""
        return np.asarray(self.columns[name])[: self.count + 1]

    def find(self, id: int) -> int:
        slot = self._heads[id & self._mask]
        while slot and self.ids[slot] != id:
            slot = self._next[slot]
        return slot

    def track(self, id: int, route: int, now: float) -> int:
        """The key's slot. A full table forgets an idle key; 0 if every key is stored."""
        slot = self.find(id)
        if not slot:
            if self.count < self.limit:
                slot = self.count = self.count + 1
            elif not (slot := self._reclaim(now)):
                return 0
            self.ids[slot] = id
            self._link(slot, id)
        self.route[slot] = route
        self.touched_at[slot] = now
        return slot

    def restore(self, columns: dict[str, NDArray[Any]]) -> None:
        """Fill an empty table from saved columns, keeping the latest keys if not all fit."""
        rows = np.sort(np.argsort(-columns["touched_at"], kind="stable")[: self.limit])
        self.count = len(rows)
        for name, column in columns.items():
            self.floats(name)  # one that nothing has asked for yet is an estimator's
            self.view(name)[1:] = column[rows]
        for slot in range(1, self.count + 1):
            self._link(slot, self.ids[slot])

    def _link(self, slot: int, id: int) -> None:
        self._next[slot] = self._heads[id & self._mask]
        self._heads[id & self._mask] = slot

    def _reclaim(self, now: float) -> int:
        worst, worst_idleness, seen = 0, -1.0, 0
        for _ in range(min(self.limit, 1000)):
            slot = self._hand = self._hand % self.limit + 1
            if self.copies[slot]:
                continue
            # Weighing by requests lets a scan forget its own keys first.
            idleness = abs(now - self.touched_at[slot]) / (1 + min(self.requests[slot], 16))
            if idleness > worst_idleness:
                worst, worst_idleness = slot, idleness
            if (seen := seen + 1) == _CANDIDATES:
                break
        if worst:
            self._unlink(worst)
            for column in self.columns.values():
                column[worst] = 0
        return worst

    def _unlink(self, slot: int) -> None:
        bucket = self.ids[slot] & self._mask
        before = self._heads[bucket]
        if before == slot:
            self._heads[bucket] = self._next[slot]
            return
        while self._next[before] != slot:
            before = self._next[before]
        self._next[before] = self._next[slot]
