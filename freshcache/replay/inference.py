"""Finds a log's updates, from the best evidence that it has for each key."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from .records import GET, PURGE, UNKNOWN, UPDATE, Batch
from .shards import Rows, Shard, Shards
from .sightings import Habits, changes, is_noise

EVIDENCE = {
    "version": "versions",
    "etag": "ETags",
    "modified": "Last-Modified dates",
    "size": "sizes",
}
"""The columns that may show an update, the best first, with their names for a reader."""
_SEEN = np.dtype(
    [
        ("id", "u8"),
        ("row", "i8"),
        ("time", "f8"),
        ("kind", "u1"),
        ("coding", "u1"),
        ("respelt", "?"),
    ]
    + [(name, "i8") for name in EVIDENCE]
)
_FOUND = np.dtype([("row", "i8"), ("time", "f8"), ("count", "i2")])
_FILLED = np.dtype([("row", "i8"), ("size", "i8")])
_MOST_UPDATES = 1000
"""A larger step in a version is no count of updates."""
_LARGE = 1 << 18
"""A download above this size is often broken off, and logged with the bytes that were sent."""
_ONE_PURGE = 5
"""Purges of a key within so many seconds, with no request between them, are for one update."""
Flags = NDArray[np.bool_]


class Inference:
    """Is shown a log's visits in order twice: to `see` them, and to have them `completed`."""

    def __init__(self) -> None:
        self._shards = Shards()
        self._habits = {name: Habits(is_size=name == "size") for name in EVIDENCE}
        self._found, self._filled = np.empty(0, _FOUND), np.empty(0, _FILLED)
        self._rows = self.jitter = 0
        self.updates: Counter[str] = Counter()
        """By their evidence, which may also be "purge"."""
        self.watched: Counter[str] = Counter()
        """Requests by the evidence that their key has, which may also be "noise"."""
        self.noisy_keys = 0

    def see(self, visits: Batch, ids: NDArray[np.uint64], respelt: Flags) -> None:
        """`respelt` marks the visits whose URL is not their key."""
        rows = np.empty(len(ids), _SEEN)
        rows["id"], rows["row"], rows["respelt"] = ids, self._rows + np.arange(len(ids)), respelt
        for name in ("time", "kind", "coding", *EVIDENCE):
            rows[name] = visits.numbers[name]
        self._shards.add(rows[(visits.kinds == GET) | (visits.kinds == PURGE)])
        self._rows += len(ids)

    def conclude(self, infer: bool, progress: Callable[[float], None]) -> None:
        """Work out the sizes that were not logged, and with `infer` the updates."""
        for shard in self._shards if infer else ():
            sizes = _sizes(shard)
            for name, usable in _evidence(shard).items():
                rows = shard.rows[usable]
                self._habits[name].learn(rows["id"], rows[name], sizes[usable])
        self.jitter = self._habits["size"].jitter
        found, filled, done = [self._found], [self._filled], 0
        for shard in self._shards:
            sizes, rows = _sizes(shard), shard.rows
            unknown = rows["size"] == UNKNOWN
            filled.append(np.rec.fromarrays([rows["row"][unknown], sizes[unknown]], _FILLED))
            if infer:
                found.append(np.array(list(self._updates_in(shard, sizes)), _FOUND))
            progress((done := done + len(rows)) / self._shards.count)
        self._found, self._filled = (_by_row(np.concatenate(each)) for each in (found, filled))
        self._shards, self._rows = Shards(), 0

    def completed(self, visits: Batch) -> Batch:
        """With every size, and with each update just before the first line that shows it."""
        first, self._rows = self._rows, self._rows + len(visits.keys)
        filled, found = (_between(each, first, self._rows) for each in (self._filled, self._found))
        sizes = visits.numbers["size"].copy()
        sizes[filled["row"] - first] = filled["size"]
        events = Batch.of(
            visits.times,
            visits.kinds,
            visits.keys,
            np.maximum(sizes, 1),
            UNKNOWN,
            visits.numbers["seconds"],
        )
        if not len(found):
            return events
        found = np.repeat(found, found["count"])
        updates = events.take(found["row"] - first)
        updates.numbers["kind"], updates.numbers["time"] = UPDATE, found["time"]
        updates.numbers["seconds"] = UNKNOWN
        places = np.r_[found["row"] - first, np.arange(len(sizes))]
        return Batch.joined([updates, events]).take(np.argsort(places, kind="stable"))

    def _updates_in(
        self, shard: Shard, sizes: NDArray[np.int64]
    ) -> Iterator[tuple[int, float, int]]:
        rows, starts = shard.rows, np.flatnonzero(shard.starts)
        edges, keys = np.r_[starts, len(rows)].tolist(), shard.starts.cumsum() - 1
        requests = np.add.reduceat(rows["kind"] == GET, starts)
        purged = (requests > 0) & np.logical_or.reduceat(rows["kind"] == PURGE, starts)
        evidence = _evidence(shard)
        without = np.ones(len(starts), bool)
        for name, usable in evidence.items():
            own, values, owners = np.zeros(len(starts), bool), rows[name][usable], keys[usable]
            own[owners] = True
            without &= ~own
            self.watched[name] += int(requests[own].sum())
            varied = np.zeros(len(starts), bool)
            varied[owners[1:][(owners[1:] == owners[:-1]) & (values[1:] != values[:-1])]] = True
            if name == "size":
                varied |= purged & (own | without)
            for key in np.flatnonzero(varied).tolist():
                part = slice(edges[key], edges[key + 1])
                yield from self._of_key(
                    name, rows[part], sizes[part], usable[part], bool(purged[key])
                )

    def _of_key(
        self, name: str, rows: Rows, sizes: NDArray[np.int64], usable: Flags, purged: bool
    ) -> Iterator[tuple[int, float, int]]:
        seen, times, numbers = np.flatnonzero(usable), rows["time"], rows["row"]
        values = rows[name][seen]
        if name == "version":
            steps = np.diff(np.maximum.accumulate(values), prepend=values[0])
            shown = np.flatnonzero(steps).tolist()
            counts = np.minimum(steps[shown], _MOST_UPDATES).tolist()
        else:
            jitter = self.jitter if name == "size" else 0
            habits, codings = self._habits[name], rows["coding"][seen]
            shown = changes(values, sizes[seen], codings, habits, jitter) if len(seen) else []
            if is_noise(times[seen], shown):
                shown, requests = [], int((rows["kind"] == GET).sum())
                self.noisy_keys += 1
                self.watched.update({name: -requests, "noise": requests})
            counts = [1] * len(shown)
        purges = np.flatnonzero(rows["kind"] == PURGE) if purged else seen[:0]
        if name == "size" and purged:  # a size cannot show that a purge was for nothing
            again = (np.diff(purges, prepend=-2) == 1) & (
                np.diff(times[purges], prepend=0) < _ONE_PURGE
            )
            for at in purges[~again].tolist():
                self.updates["purge"] += 1
                yield numbers[at], times[at], 1
        for position, count in zip(shown, counts, strict=True):
            before, at = seen[position - 1], seen[position]
            time, modified = times[at], rows["modified"][at]
            if purged and len(between := purges[slice(*purges.searchsorted((before, at)))]):
                if name == "size":
                    continue
                at, time = between[0], times[between[0]]
            elif times[before] - 1 < modified < time and modified != UNKNOWN:
                time = max(modified, times[before])
            self.updates[name] += count
            yield numbers[at], time, count


def _by_row(rows: Rows) -> Rows:
    return rows[np.argsort(rows["row"], kind="stable")]


def _between(rows: Rows, first: int, end: int) -> Rows:
    # Not searchsorted, which would copy the whole column each time.
    column = rows["row"]
    return rows[bisect_left(column, first) : bisect_left(column, end)]


def _sizes(shard: Shard) -> NDArray[np.int64]:
    """Each row's size, or else its key's last one, or else its first."""
    sizes, ids, count = shard.rows["size"], shard.rows["id"], len(shard.rows)
    known, rows = sizes != UNKNOWN, np.arange(count)
    last = np.maximum.accumulate(np.where(known, rows, 0))
    coming = np.minimum.accumulate(np.where(known, rows, count - 1)[::-1])[::-1]
    source = np.where(known[last] & (ids[last] == ids), last, coming)
    return np.where(known[source] & (ids[source] == ids), sizes[source], 1)


def _evidence(shard: Shard) -> dict[str, Flags]:
    """For each column, the rows that count as sightings. A key has them in one column only."""
    rows, keys = shard.rows, shard.starts.cumsum() - 1

    def per_key(flags: Flags) -> NDArray[np.float64]:
        return np.asarray(np.bincount(keys, flags)[keys], np.float64)

    requests = rows["kind"] == GET
    # A page may repeat its URL, with the parameters that its key leaves out.
    plain = requests & ~rows["respelt"]
    comparable = plain | (requests & (per_key(plain) == 0))
    half, undecided, evidence = per_key(comparable) / 2, np.ones(len(rows), bool), {}
    for name in EVIDENCE:
        usable = (
            (requests if name == "version" else comparable) & (rows[name] != UNKNOWN) & undecided
        )
        if name == "modified":  # some applications date each reply by the clock
            usable &= per_key(usable & (np.abs(rows[name] - rows["time"]) < 2)) <= half
        if name in ("etag", "modified"):
            usable &= per_key(usable) >= half
        if name == "size":
            usable &= ~_broken_off(keys, rows[name], usable)
        evidence[name] = usable
        undecided &= per_key(usable) == 0
    return evidence


def _broken_off(keys: NDArray[np.int64], sizes: NDArray[np.int64], usable: Flags) -> Flags:
    """The sizes of a large file that are seen only once, and are well below its largest."""
    largest = np.zeros(keys[-1] + 1, np.int64)
    np.maximum.at(largest, keys, sizes)
    short = np.flatnonzero(
        usable & (largest[keys] > _LARGE) & (sizes < largest[keys] - _LARGE // 16)
    )
    _, which, counts = np.unique(
        np.c_[keys[short], sizes[short]], axis=0, return_inverse=True, return_counts=True
    )
    flags = np.zeros(len(keys), bool)
    flags[short] = counts[which.ravel()] == 1
    return flags
