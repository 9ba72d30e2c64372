"""Groups more rows than fit in memory by their key."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .shelf import Shelf

Rows = NDArray[np.void]
ROWS = 200_000
"""About how many rows a shard holds."""
_SAMPLED = 101


class Shard(NamedTuple):
    rows: Rows
    """By key, and then in the order in which they were added."""
    continued: bool
    """Whether it goes on with the one key of the shard before it."""

    @property
    def starts(self) -> NDArray[np.bool_]:
        """Marks each key's first row."""
        return np.concatenate([[True], self.rows["id"][1:] != self.rows["id"][:-1]])


class Shards:
    """Takes rows with an `id`, then gives them back as often as it is iterated.

    A key's rows are all in one shard, unless it has more than five shards' worth.
    """

    def __init__(self) -> None:
        self._added = Shelf[Rows]()
        self._sample: list[NDArray[np.uint64]] = []
        self._shards: Shelf[Shard] | None = None
        self.count = 0

    def add(self, rows: Rows) -> None:
        if len(rows):
            self._added.add(rows)
            self._sample.append(rows["id"][-self.count % _SAMPLED :: _SAMPLED].copy())
            self.count += len(rows)

    def __iter__(self) -> Iterator[Shard]:
        if self._shards is None:
            self._shards = Shelf()
            for shard in self._split() if self.count else ():
                self._shards.add(shard)
            self._added = Shelf()
        return iter(self._shards)

    def _split(self) -> Iterator[Shard]:
        ids, counts = np.unique(np.concatenate(self._sample), return_counts=True)
        hot = ids[counts * _SAMPLED > ROWS / 2]  # each gets a shard of its own
        shared = math.ceil(self.count / ROWS)
        parts = Shelf[Rows]()
        positions: list[list[int]] = [[] for _ in range(shared + len(hot))]
        for rows, _ in _gathered(self._added, 2 * ROWS):
            homes = (rows["id"] % np.uint64(shared)).astype(np.intp)
            alone = np.isin(rows["id"], hot)
            homes[alone] = shared + hot.searchsorted(rows["id"][alone])
            order = np.argsort(homes, kind="stable")
            edges = homes[order].searchsorted(np.arange(1, len(positions)))
            for own, taken in zip(positions, np.split(order, edges), strict=True):
                if len(taken):
                    own.append(parts.add(rows[taken]))
        for number, own in enumerate(positions):
            most = math.inf if number < shared else 5 * ROWS
            for rows, continued in _gathered(map(parts.__getitem__, own), most):
                yield Shard(rows[np.argsort(rows["id"], kind="stable")], continued)


def _gathered(parts: Iterator[Rows] | Shelf[Rows], most: float) -> Iterator[tuple[Rows, bool]]:
    """The parts joined into arrays of at least `most` rows, each with whether one came before it."""
    held: list[Rows] = []
    count, continued = 0, False
    for part in parts:
        held.append(part)
        if (count := count + len(part)) >= most:
            whole, held, count = np.concatenate(held), [], 0
            yield whole, continued
            continued = True
    if held:
        yield np.concatenate(held), continued


class Distinct:
    """A set of ids, at eight bytes each."""

    def __init__(self) -> None:
        self._parts: list[NDArray[np.uint64]] = [np.empty(0, np.uint64)]
        self._unmerged = 0

    def add(self, ids: NDArray[np.uint64]) -> None:
        self._parts.append(ids)
        self._unmerged += len(ids)
        if self._unmerged > max(ROWS, len(self._parts[0]) // 2):
            self._merged()

    def _merged(self) -> NDArray[np.uint64]:
        if self._unmerged:
            ids, self._parts = np.concatenate(self._parts), []
            ids.sort()
            self._parts, self._unmerged = [ids[np.r_[True, ids[1:] != ids[:-1]]]], 0
        return self._parts[0]

    def __len__(self) -> int:
        return len(self._merged())

    def overlaps(self, other: "Distinct") -> bool:
        return bool(other.has(self._merged()).any())

    def has(self, ids: NDArray[np.uint64]) -> NDArray[np.bool_]:
        known = self._merged()
        if not len(known):
            return np.zeros(len(ids), bool)
        found: NDArray[np.bool_] = known[known.searchsorted(ids) % len(known)] == ids
        return found
