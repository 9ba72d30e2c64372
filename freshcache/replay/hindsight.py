"""What could be done knowing the whole trace: the best fixed TTL, and a bound on any policy."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice, pairwise

import numpy as np

from ..costs import USUAL_ORIGIN_TIME, Costs
from ..plugins import load_policy
from .bound import cheapest, fewest_loads
from .records import BYPASS, GET, PURGE, UPDATE, ids
from .shards import Rows, Shard, Shards
from .shelf import Shelf
from .virtual import Score, Setup, Truth, VirtualCache
from .workload import Event

_ROW = np.dtype(
    [
        ("id", "u8"),
        ("position", "i8"),
        ("time", "f8"),
        ("kind", "u1"),
        ("evicted", "?"),
        ("seconds", "f8"),
        ("ceiling", "f8"),
    ]
)


def _windows(ttl: float) -> tuple[float, ...]:
    return 0, ttl, 4 * ttl, 16 * ttl, math.inf


class Hindsight:
    """Scores a trace without running the engine. Its requests wait in temporary files."""

    def __init__(
        self,
        events: Iterable[Event],
        setup: Setup,
        scored_from: float,
        seconds: Mapping[str, float] | None = None,
        purged: bool = False,
    ) -> None:
        """`seconds` holds each key's origin time at the event that was taken last. With `purged`,
        each update comes with a purge."""
        self._setup, self._bypassed = setup, Score()
        self._first, self._last, self._warmed = math.inf, -math.inf, False
        shards, self._parts = Shards(), Shelf[_Requests]()
        rows = self._rows(events, scored_from, seconds, purged)
        while chunk := list(islice(rows, 50_000)):
            keys, *columns = zip(*chunk, strict=True)
            numbers = np.empty(len(keys), _ROW)
            numbers["id"], numbers["position"] = ids(keys), shards.count + np.arange(len(keys))
            numbers["time"], numbers["kind"], numbers["evicted"], numbers["seconds"] = columns
            numbers["ceiling"] = (
                list(map(setup.ceiling, keys)) if setup.routes else setup.max_staleness
            )
            shards.add(numbers)
            self._note_span(numbers, scored_from)
        self.requests, self._positions = self._bypassed.requests, shards.count
        for shard in shards:
            if (shard.rows["kind"] == GET).any():
                self._parts.add(part := _Requests(shard, scored_from, purged))
                self.requests += int(part.scored.sum())

    def _note_span(self, rows: Rows, scored_from: float) -> None:
        self._warmed |= bool(rows["time"][0] < scored_from)
        if len(times := rows["time"][rows["kind"] == GET]):
            self._first, self._last = min(self._first, float(times[0])), float(times[-1])

    def _rows(
        self,
        events: Iterable[Event],
        scored_from: float,
        seconds: Mapping[str, float] | None,
        purged: bool,
    ) -> Iterator[tuple[str, float, int, bool, float]]:
        # Which requests find no copy under LRU does not depend on the TTL, so one run finds them.
        setup = dataclasses.replace(self._setup, max_staleness=math.inf, routes=(), route_of=None)
        limited = min(setup.capacity, setup.max_items) < math.inf
        lru = VirtualCache(load_policy("ttl:ttl=inf"), setup, Truth(), 0)
        for time, kind, key, size in events:
            duration = seconds.get(key, USUAL_ORIGIN_TIME) if seconds else USUAL_ORIGIN_TIME
            if kind == BYPASS:
                if time >= scored_from:
                    self._bypassed += Score(1, fetches=1, fetch_seconds=duration)
                continue
            yield key, time, kind, limited and key not in lru.stored, duration
            if limited and kind == GET:
                lru.get(key, size, time)
            elif limited and (purged or kind == PURGE):
                lru.purge(key, time)

    @property
    def span(self) -> float:
        """No longer TTL makes a difference."""
        longest = max([self._setup.max_staleness, *(r.max_staleness for r in self._setup.routes)])
        return min(max(0.0, self._last - self._first), longest)

    def ttl_scores(self, ttl: float) -> list[Score]:
        """The scores of a fixed TTL with each of its stale-while-revalidate `_windows`."""
        scores = [self._bypassed] * len(_windows(ttl))
        for part in self._parts:
            own = part.ttl_scores(ttl, self._setup.unchanged_time)
            scores = [total + each for total, each in zip(scores, own, strict=True)]
        return scores

    def ttl_curve(self, shortest: float = 0.0) -> dict[float, list[Score]]:
        """Scores on a doubling grid of TTLs, made eight times finer around each of the two best.

        None but 0 is below `shortest`.
        """
        top = math.ceil(math.log2(self.span + 1))
        grid = [2.0**power for power in range(top - 21, top + 1) if 2.0**power >= shortest]
        curve = {ttl: self.ttl_scores(ttl) for ttl in (0.0, math.inf, *grid)}
        for swr in (False, True):
            middle = self.best(curve, swr)[0]
            for step in range(-7, 8) if 0 < middle < math.inf else ():
                ttl = rounded(middle * 2 ** (step / 8), shortest)
                if ttl not in curve and ttl >= shortest:
                    curve[ttl] = self.ttl_scores(ttl)
        return dict(sorted(curve.items()))

    def best(self, curve: dict[float, list[Score]], with_swr: bool) -> tuple[float, float]:
        """The cheapest TTL and window on the curve."""
        choices = [
            (score.cost(self._setup.costs), ttl, window)
            for ttl, scores in curve.items()
            for score, window in zip(scores, _windows(ttl), strict=True)
            if (window > 0) == with_swr
        ]
        return min(choices)[1:]

    def matching(self, outdated: int, shortest: float, longest: float) -> float:
        """The TTL, within these limits, that gives as nearly as possible so many outdated responses.

        Of those that do equally well it is the longest, which makes the fewest origin requests.
        """
        low, high = shortest, max(shortest, longest)
        counts = {ttl: self.ttl_scores(ttl)[0].outdated for ttl in {low, high}}
        while counts[low] <= outdated < counts[high]:
            if not low < (middle := rounded(math.sqrt(low * high), shortest)) < high:
                break
            counts[middle] = self.ttl_scores(middle)[0].outdated
            low, high = (middle, high) if counts[middle] <= outdated else (low, middle)
        return min(high, low, key=lambda ttl: abs(counts[ttl] - outdated))

    def lower_bound(self) -> float:
        """The least total cost of a cache that knows the future. Exact with unlimited capacity.

        It may prefetch, and at the end of a warm-up it holds every key as it then is.
        """
        costs = self._setup.costs
        price = min(costs.fetch, costs.check + costs.update)
        total = sum(part.lower_bound(price, costs, self._warmed) for part in self._parts)
        quickest = min([1.0, *(float(part.seconds.min()) for part in self._parts if costs.timed)])
        return max(total, price * quickest * self._fewest_loads()) + self._bypassed.cost(costs)

    def _fewest_loads(self) -> float:
        room = self._setup.max_items * self._setup.caches
        if room == math.inf:
            return 0
        following, cuts = np.zeros(self._positions, np.int64), 0
        for part in self._parts:
            keys, at = part.keys[part.scored], part.positions[part.scored]
            again = np.diff(keys, append=-1) == 0
            following[at] = np.where(again, np.roll(at, -1), self._positions + at)
            cuts += part.continued
        return fewest_loads(following, room) - cuts - (room if self._warmed else 0)


def rounded(ttl: float, step: float) -> float:
    """To three digits, and to whole seconds if times are known only to those."""
    short = float(f"{ttl:.3g}")
    return float(round(short)) if step >= 1 else short


class _Requests:
    """The requests of some keys, by key and then by time, each with the version that was current."""

    def __init__(self, shard: Shard, scored_from: float, purged: bool) -> None:
        rows, starts, self.continued = shard.rows, shard.starts, shard.continued
        keys, gets, updates = starts.cumsum() - 1, rows["kind"] == GET, rows["kind"] == UPDATE
        versions, firsts = updates.cumsum(), np.flatnonzero(starts)
        early = np.bincount(keys, updates & (rows["time"] < scored_from)).astype(np.int64)
        self.at_warmup = versions[firsts] - updates[firsts] + early
        purges = ((rows["kind"] == PURGE) | (updates & purged)).cumsum()[gets]
        self.keys, self.versions, rows = keys[gets], versions[gets], rows[gets]
        self.times, self.seconds, self.ceilings, self.positions = (
            rows[name].copy() for name in ("time", "seconds", "ceiling", "position")
        )
        by_time = np.argsort(self.positions)
        self.all_times, self.order = self.times[by_time], np.argsort(by_time)
        self.absent = (np.diff(self.keys, prepend=-1) != 0) | (np.diff(purges, prepend=0) != 0)
        self.absent |= rows["evicted"]
        self.scored = self.times >= scored_from

    def ttl_scores(self, ttl: float, unchanged_time: float) -> list[Score]:
        count, versions, scored = len(self.keys), self.versions, self.scored
        expiry = np.searchsorted(self.all_times, self.times + np.minimum(ttl, self.ceilings))
        following = np.searchsorted(
            self.keys * (count + 1) + self.order, self.keys * (count + 1) + expiry
        )
        absent = np.append(np.flatnonzero(self.absent), count)
        following = np.clip(following, np.arange(1, count + 1), absent[np.cumsum(self.absent)])
        marks, jump, at = bytearray(count), memoryview(following), 0
        while at < count:
            marks[at] = 1
            at = jump[at]
        asks = np.frombuffer(marks, bool)  # the same requests reach the origin either way
        source = np.roll(np.maximum.accumulate(np.where(asks, np.arange(count), 0)), 1)
        behind = versions - versions[source]
        age = self.times - self.times[source]
        plain = Score(int(scored.sum()), fetches=int((scored & asks).sum()))
        lag = behind[scored & ~asks]
        plain.hits, plain.outdated, plain.versions_behind = (
            len(lag),
            int((lag > 0).sum()),
            int(lag.sum()),
        )
        asked, expired = np.flatnonzero(scored & asks), scored & asks & ~self.absent
        quick = (behind == 0) & ~self.absent
        seconds = np.where(quick, unchanged_time, 1.0) * self.seconds
        total = float(seconds[asked].sum())
        lags, ages, durations = behind[expired], age[expired], seconds[expired]
        scores = []
        for window in _windows(ttl):
            within = ages < np.minimum(ttl + window, self.ceilings[expired])
            lag, spent = lags[within], durations[within]
            checks, changed = len(lag), int((lag > 0).sum())
            scores.append(
                Score(
                    plain.requests,
                    plain.hits + checks,
                    plain.fetches - checks,
                    checks,
                    changed,
                    plain.outdated + changed,
                    plain.versions_behind + int(lag.sum()),
                    total - float(spent.sum()),
                    float(spent.sum()),
                    float(spent[lag > 0].sum()),
                )
            )
        return scores

    def lower_bound(self, price: float, costs: Costs, warmed: bool) -> float:
        pairs, counts = np.unique(
            np.c_[self.keys, self.versions][self.scored], axis=0, return_counts=True
        )
        edges = np.append(np.flatnonzero(np.diff(pairs[:, 0], prepend=-1)), len(pairs)).tolist()
        keys, versions, sizes = pairs[:, 0].tolist(), pairs[:, 1].tolist(), counts.tolist()
        total, lengths = 0.0, np.ones(len(self.at_warmup))
        if costs.timed:  # a key's quickest reply, which keeps it a bound
            lengths *= math.inf
            np.minimum.at(lengths, self.keys, self.seconds)
        for first, last in pairwise(edges):
            held = int(self.at_warmup[keys[first]]) if warmed else None
            held = versions[first] if self.continued else held
            own = price * float(lengths[keys[first]])
            total += cheapest(versions[first:last], sizes[first:last], held, own, costs.stale)
        return total
