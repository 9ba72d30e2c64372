"""What could be done knowing the whole trace: the best fixed TTL, and a bound on any policy.

Unlike a replay, these hold every request in memory, at about 100 bytes each.
"""

import dataclasses
import heapq
import math
from array import array
from collections import deque
from collections.abc import Iterable, Mapping
from itertools import pairwise

import numpy as np

from ..costs import USUAL_ORIGIN_TIME
from ..plugins import load_policy
from .virtual import Score, Setup, Truth, VirtualCache
from .workload import Event


def _windows(ttl: float) -> tuple[float, ...]:
    return 0, ttl, 4 * ttl, 16 * ttl, math.inf


class Hindsight:
    """The requests by key and then by time, each with the version that was current."""

    def __init__(
        self,
        events: Iterable[Event],
        setup: Setup,
        scored_from: float,
        seconds: Mapping[str, float] | None = None,
    ) -> None:
        """`seconds` holds each key's origin time at the event that was taken last."""
        self._setup = setup
        # Which requests find no copy under LRU does not depend on the TTL, so one run finds them.
        limited = min(setup.capacity, setup.max_items) < math.inf
        lru = VirtualCache(
            load_policy("ttl:ttl=inf"),
            dataclasses.replace(setup, max_staleness=math.inf),
            Truth(),
            0,
        )
        numbers: dict[str, int] = {}
        versions: dict[int, int] = {}
        self._at_warmup: dict[int, int] | None = None
        times, durations, rows, warming = array("d"), array("d"), array("q"), False
        for time, is_update, key, size in events:
            if time < scored_from:
                warming = True
            elif warming and self._at_warmup is None:
                self._at_warmup = dict(versions)
            known = key in lru.stored
            number = numbers.setdefault(key, len(numbers))
            if is_update:
                versions[number] = versions.get(number, 0) + 1
                continue
            times.append(time)
            durations.append(seconds.get(key, USUAL_ORIGIN_TIME) if seconds else USUAL_ORIGIN_TIME)
            rows.extend((number, versions.get(number, 0), limited and not known))
            if limited:
                lru.get(key, size, time)
        self._all_times = np.asarray(times)
        keys, version, evicted = np.asarray(rows).reshape(-1, 3).T
        self._order = np.argsort(keys, kind="stable")
        self._keys, self._versions, self._times = (
            keys[self._order],
            version[self._order],
            self._all_times[self._order],
        )
        self._seconds = np.asarray(durations)[self._order]
        self._absent = (np.diff(self._keys, prepend=-1) != 0) | (evicted[self._order] == 1)
        self._scored = self._times >= scored_from
        self.requests = int(self._scored.sum())

    def ttl_scores(self, ttl: float) -> list[Score]:
        """The scores of a fixed TTL with each of its stale-while-revalidate `_windows`."""
        count, versions, scored = len(self._keys), self._versions, self._scored
        ceiling = self._setup.max_staleness
        expiry = np.searchsorted(self._all_times, self._all_times + min(ttl, ceiling))[self._order]
        following = np.searchsorted(
            self._keys * (count + 1) + self._order, self._keys * (count + 1) + expiry
        )
        absent = np.append(np.flatnonzero(self._absent), count)
        following = np.clip(following, np.arange(1, count + 1), absent[np.cumsum(self._absent)])
        marks, jump, at = bytearray(count), memoryview(following), 0
        while at < count:
            marks[at] = 1
            at = jump[at]
        asks = np.frombuffer(marks, bool)  # the same requests reach the origin either way
        source = np.roll(np.maximum.accumulate(np.where(asks, np.arange(count), 0)), 1)
        behind = versions - versions[source]
        age = self._times - self._times[source]
        plain = Score(self.requests, fetches=int((scored & asks).sum()))
        lag = behind[scored & ~asks]
        plain.hits, plain.outdated, plain.versions_behind = (
            len(lag),
            int((lag > 0).sum()),
            int(lag.sum()),
        )
        asked, expired = np.flatnonzero(scored & asks), scored & asks & ~self._absent
        quick = (behind == 0) & ~self._absent
        seconds = np.where(quick, self._setup.unchanged_time, 1.0) * self._seconds
        total = float(seconds[asked].sum())
        lags, ages, durations = behind[expired], age[expired], seconds[expired]
        scores = []
        for window in _windows(ttl):
            within = ages < min(ttl + window, ceiling)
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

    def ttl_curve(self) -> dict[float, list[Score]]:
        """Scores on a doubling grid of TTLs, made eight times finer around each of the two best."""
        span = min(
            float(np.ptp(self._all_times)) if len(self._all_times) else 0.0,
            self._setup.max_staleness,
        )
        top = math.ceil(math.log2(span + 1))
        curve = {
            ttl: self.ttl_scores(ttl)
            for ttl in (0.0, math.inf, *(2.0**power for power in range(top - 21, top + 1)))
        }
        for swr in (False, True):
            middle = self.best(curve, swr)[0]
            for step in range(-7, 8) if 0 < middle < math.inf else ():
                if (ttl := float(f"{middle * 2 ** (step / 8):.3g}")) not in curve:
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

    def lower_bound(self) -> float:
        """The least total cost of a cache that knows the future. Exact with unlimited capacity.

        It may prefetch, and at the end of a warm-up it holds every key as it then is.
        """
        costs = self._setup.costs
        price = min(costs.fetch, costs.check + costs.update)
        pairs, counts = np.unique(
            np.c_[self._keys, self._versions][self._scored], axis=0, return_counts=True
        )
        edges = np.append(np.flatnonzero(np.diff(pairs[:, 0], prepend=-1)), len(pairs)).tolist()
        keys, versions, sizes = pairs[:, 0].tolist(), pairs[:, 1].tolist(), counts.tolist()
        total, lengths = 0.0, np.ones(len(self._keys) and int(self._keys[-1]) + 1)
        if costs.timed:  # a key's quickest reply, which keeps it a bound
            lengths *= math.inf
            np.minimum.at(lengths, self._keys, self._seconds)
        for first, last in pairwise(edges):
            held = None if self._at_warmup is None else self._at_warmup.get(keys[first], 0)
            own = price * float(lengths[keys[first]])
            total += _cheapest(versions[first:last], sizes[first:last], held, own, costs.stale)
        return max(total, price * float(lengths.min(initial=1.0)) * self._fewest_loads())

    def _fewest_loads(self) -> float:
        """Belady's count of misses under an item limit, with the right to leave a key out."""
        room = self._setup.max_items * self._setup.caches
        if room == math.inf:
            return 0
        keys, order = self._keys[self._scored], self._order[self._scored]
        again = np.where(
            np.diff(keys, append=-1) == 0, np.roll(order, -1), len(self._order) + order
        )
        by_time = np.argsort(order)
        held: set[int] = set()  # each copy goes by the number of its next request
        farthest: list[int] = []
        loads = 0
        for now, following in zip(order[by_time].tolist(), again[by_time].tolist(), strict=True):
            loads += now not in held
            held.discard(now)
            held.add(following)
            heapq.heappush(farthest, -following)
            if len(held) > room:
                held.remove(-heapq.heappop(farthest))
        return loads - (0 if self._at_warmup is None else room)


def _cheapest(
    versions: list[int], counts: list[int], held: int | None, price: float, stale: float
) -> float:
    """One key's least cost, for `counts` requests at each of its rising `versions`.

    Keeping the copy of version v costs a line in the number of requests so far, with slope
    -stale·v. The best line at each point is kept on a convex hull, so the time is linear.
    """
    hull: deque[tuple[float, float]] = deque([] if held is None else [(-stale * held, 0.0)])
    best = requests = weighted = 0.0
    for version, count in zip(versions, counts, strict=True):
        slope, base = -stale * version, best + price + stale * (version * requests - weighted)
        while len(hull) > 1:
            (slope1, base1), (slope2, base2) = hull[-2], hull[-1]
            if (base - base1) * (slope1 - slope2) > (base2 - base1) * (slope1 - slope):
                break
            hull.pop()
        if not hull or slope < hull[-1][0]:
            hull.append((slope, base))
        requests, weighted = requests + count, weighted + count * version
        while (
            len(hull) > 1
            and hull[1][0] * requests + hull[1][1] <= hull[0][0] * requests + hull[0][1]
        ):
            hull.popleft()
        best = hull[0][0] * requests + hull[0][1] + stale * weighted
    return best
