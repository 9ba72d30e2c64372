"""Scores `adaptive` by replay, for docs/adaptive.md.

Usage: adaptive.py TRACES_FOLDER [PATTERN...]. The folder holds the traces that the page lists, as
.csv.gz. Only the cases whose names match a pattern are run; all of them take about an hour.
"""

import os
import re
import sys
import zlib
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import get_args

import numpy as np

from freshcache import Costs
from freshcache.costs import parse_costs
from freshcache.models import per_key
from freshcache.options import validate
from freshcache.plugins import load_policy, parse_spec
from freshcache.replay.hindsight import Hindsight
from freshcache.replay.run import Run
from freshcache.replay.trace import Trace, without_collector
from freshcache.replay.virtual import Score, Setup, Signals
from freshcache.replay.workload import Event, Kind, Workload

PRESETS = ("origin-load", "balanced", "paper")
CHANGING = ("article-views", "wiki-edits", "news-feeds", "status-apis", "cloudphysics")
HALVES = ("", "/0", "/1")
SMALL = dict.fromkeys(("poisson", "bursts", "shifting", "scans"), ",keys=500,rate=20")


@dataclass(frozen=True)
class Case:
    measure: str
    source: str
    """A trace's name or a workload. `/0` or `/1` after it keeps half the keys."""
    costs: str = "origin-load"
    signals: Signals = "validators"
    extra: str = ""

    def __str__(self) -> str:
        return f"{self.measure} {self.source} {self.costs} {self.signals} {self.extra}".strip()


def cases() -> Iterator[Case]:
    for source in ("poisson,seed=0", "bursts,seed=0", "shifting,seed=0"):
        yield from (Case("ttl", source, costs) for costs in PRESETS)
    yield from (Case("ttl", "poisson,seed=0", costs, extra="no-last-modified") for costs in PRESETS)
    for source in ("poisson,seed=0", "wiki-edits", "cloudphysics"):
        yield from (Case("purge", source, costs, "notify") for costs in PRESETS)
    for kind in ("poisson", "timetable", "grouped"):
        yield from (Case("ttl", f"{kind},seed={seed}") for seed in (1, 2))
    workloads = [f"{kind}{SMALL.get(kind, '')},seed=0" for kind in get_args(Kind)]
    for source in (*CHANGING, "twitter-reads", *workloads):
        for costs in PRESETS:
            yield from (Case("ttl", source, costs, kind) for kind in get_args(Signals))
    for half in HALVES:
        for trace in CHANGING:
            yield from (Case("ttl", trace + half, costs) for costs in PRESETS if half)
            yield from (Case("goal", trace + half, extra=goal) for goal in ("1%", "5%"))
        yield from (
            Case("hits", "twitter-reads" + half, "balanced", extra=room) for room in ("0.01", "0.1")
        )
    yield Case("load", "wiki-edits")
    yield Case("hits", "cloudphysics", "balanced", extra="0.01")
    for seed in range(3):
        yield from (Case("ceiling", f"waves,seed={seed}", costs) for costs in PRESETS)
        yield Case("time", f"poisson,keys=2000,rate=40,seed={seed}")
    yield from (Case("time", trace) for trace in CHANGING[:4])


class Source:
    def __init__(self, source: str) -> None:
        name, _, half = source.partition("/")
        generated = "," in name
        self.workload = (
            validate(Workload, parse_spec(name.replace(",", ":", 1)), "") if generated else None
        )
        path = Path(sys.argv[1], f"{name}.csv.gz")
        with closing(Trace(f"workload:{name}" if generated else str(path))) as trace:
            self.start, self.middle = trace.start, trace.scored_from(0.5)
            self.events: list[Event] = [
                e for e in trace.events() if not half or zlib.crc32(e[2].encode()) % 2 == int(half)
            ]
        self.keys = sorted({event[2] for event in self.events})
        self.curve = cache(lambda: Hindsight(self.events, Setup(), self.middle).ttl_curve())

    def score(self, spec: str, setup: Setup, seconds: dict[str, float] | None = None) -> Score:
        run = Run(load_policy(spec), setup, self.start, self.middle)
        run.truth.seconds = seconds or {}
        with without_collector():
            run.feed(self.events)
        assert not run.caches[0].engine.faults.counts
        return run.score


opened = lru_cache(1)(Source)


def against_ttl(source: Source, setup: Setup, _: str) -> str:
    ours, costs = source.score("adaptive", setup), setup.costs
    best = min(each.cost(costs) for scores in source.curve().values() for each in scores)
    text = f"{ours.cost(costs) / best:.3f} of the best TTL"
    if setup.signals == "purge" and ours.cost(costs) > best:  # that TTL serves what was purged
        text += ", " + against_purging(source, setup, "")
    if (
        (workload := source.workload)
        and workload.name == "poisson"
        and setup.signals == "validators"
    ):
        known = per_key.optimum(workload.request_rates(), workload.update_rates(), costs)
        text += f", {ours.cost(costs) / ours.requests * workload.rate / known:.3f} of the known-rates optimum"
    return text


def against_purging(source: Source, setup: Setup, _: str) -> str:
    ours, theirs = (source.score(spec, setup).cost(setup.costs) for spec in ("adaptive", "lru"))
    return f"{ours / theirs:.3f} of purge-on-update"


def under_a_ceiling(source: Source, setup: Setup, _: str) -> str:
    setup = replace(setup, max_staleness=300)
    ours, theirs = (
        source.score(spec, setup).cost(setup.costs) for spec in ("adaptive", "ttl:ttl=300")
    )
    return f"{ours / theirs:.3f} of ttl at the ceiling"


def goal(source: Source, setup: Setup, target: str) -> str:
    ours = source.score(f"adaptive:target_outdated={target}", setup)
    return f"{ours.outdated / ours.requests:.2%} outdated at {ours.origin_requests / ours.requests:.1%} origin load"


def hits(source: Source, setup: Setup, room: str) -> str:
    setup = replace(setup, max_items=int(float(room) * len(source.keys)))
    ours, theirs = (source.score(spec, setup) for spec in ("adaptive", "s3fifo"))
    return f"hit ratio {ours.hits / ours.requests:.2%}, s3fifo {theirs.hits / ours.requests:.2%}"


def load(source: Source, setup: Setup, _: str) -> str:
    ours = source.score("adaptive", setup)
    points = sorted(
        (scores[0].outdated, scores[0].origin_requests) for scores in source.curve().values()
    )
    equal = np.interp(ours.outdated, *zip(*points, strict=True))
    outdated = ours.outdated / ours.requests
    return (
        f"{1 - ours.origin_requests / equal:.1%} fewer origin requests at {outdated:.2%} outdated"
    )


def origin_time(source: Source, setup: Setup, _: str) -> str:
    """Times are log-normal over the keys (σ = 1.5). The price of staleness is swept, to read off the
    origin seconds at the outdated share that `origin-load` gives."""
    rng = np.random.default_rng(source.workload.seed if source.workload else 0)
    seconds = dict(
        zip(source.keys, (0.1 * rng.lognormal(0, 1.5, len(source.keys))).tolist(), strict=True)
    )
    theirs = source.score("adaptive", setup, seconds)
    sweep = [
        source.score(
            "adaptive", replace(setup, costs=parse_costs(f"origin-time,stale={price}")), seconds
        )
        for price in (0.5, 0.2, 0.08)
    ]
    points = sorted((score.outdated, score.origin_seconds) for score in sweep)
    equal = np.interp(theirs.outdated, *zip(*points, strict=True), left=np.nan)
    outdated = theirs.outdated / theirs.requests
    return (
        f"{1 - equal / theirs.origin_seconds:.1%} fewer origin seconds at {outdated:.2%} outdated"
    )


MEASURES = {
    "ttl": against_ttl,
    "purge": against_purging,
    "ceiling": under_a_ceiling,
    "goal": goal,
    "hits": hits,
    "load": load,
    "time": origin_time,
}


def judge(case: Case) -> str:
    setup = Setup(
        Costs.preset(case.costs), case.signals, last_modified=case.extra != "no-last-modified"
    )
    return MEASURES[case.measure](opened(case.source), setup, case.extra)


def main() -> None:
    patterns = sys.argv[2:] or [""]
    chosen = [case for case in cases() if any(re.search(p, str(case)) for p in patterns)]
    chosen.sort(key=lambda case: case.source)
    with ProcessPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        for case, result in zip(chosen, pool.map(judge, chosen), strict=True):
            print(f"{case!s:70} {result}", flush=True)


if __name__ == "__main__":
    main()
