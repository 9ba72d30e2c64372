"""Scores `adaptive` by replay, for docs/adaptive.md.

Usage: adaptive.py TRACES_FOLDER [PATTERN...]. The folder holds wiki-edits, cloudphysics and
twitter-reads as .csv.gz. Only the cases whose names match a pattern are run.
"""

import math
import re
import sys
import zlib
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from freshcache import Costs
from freshcache.models import per_key
from freshcache.plugins import load_policy
from freshcache.replay.hindsight import Hindsight
from freshcache.replay.run import Run
from freshcache.replay.trace import Trace, without_collector
from freshcache.replay.virtual import Score, Setup, Signals
from freshcache.replay.workload import Event, Workload

PRESETS = ("origin-load", "balanced", "paper")


@dataclass(frozen=True)
class Case:
    measure: str
    source: str
    """A trace's name, or a workload's with its seed. `/0` or `/1` after it keeps half the keys."""
    costs: str = "origin-load"
    signals: Signals = "validators"
    extra: str = ""

    def __str__(self) -> str:
        return f"{self.measure} {self.source} {self.costs} {self.signals} {self.extra}".strip()


def cases() -> Iterator[Case]:
    for source in ("poisson0", "poisson1", "poisson2", "bursts0", "shifting0"):
        yield from (Case("ttl", source, costs) for costs in PRESETS)
    yield from (Case("ttl", "poisson0", costs, extra="no-last-modified") for costs in PRESETS)
    for half in ("", "/0", "/1"):
        for trace in ("wiki-edits", "cloudphysics"):
            for costs in PRESETS:
                yield from (
                    Case("ttl", trace + half, costs, kind) for kind in ("version", "validators")
                )
                yield Case("purge", trace + half, costs, "notify")
        yield from (
            Case("load", "wiki-edits" + half, extra=extra) for extra in ("", "no-last-modified")
        )
        yield from (
            Case("hits", "twitter-reads" + half, "balanced", extra=room) for room in ("0.01", "0.1")
        )
    yield Case("ttl", "wiki-edits", signals="version", extra="no-last-modified")
    yield from (Case("hits", source, "balanced", extra="0.01") for source in ("cloudphysics",))
    for source in ("poisson0", "bursts0"):
        yield from (Case("purge", source, costs, "notify") for costs in PRESETS)
    yield Case("purge", "poisson1", "paper", "notify")
    for source in ("poisson0", "wiki-edits", "wiki-edits/0", "wiki-edits/1"):
        for kind in ("validators", "version"):
            yield from (Case("goal", source, signals=kind, extra=goal) for goal in ("1%", "5%"))


def judge(case: Case) -> str:
    name, _, half = case.source.partition("/")
    workload = Workload(name=name[:-1], seed=int(name[-1])) if name[-1].isdigit() else None
    source = (
        f"workload:{name[:-1]},seed={name[-1]}"
        if workload
        else str(Path(sys.argv[1], f"{name}.csv.gz"))
    )
    with closing(Trace(source)) as trace, without_collector():
        costs, middle = Costs.preset(case.costs), trace.scored_from(0.5)

        def events() -> Iterator[Event]:
            return (
                (e for e in trace.events() if zlib.crc32(e[2].encode()) % 2 == int(half))
                if half
                else trace.events()
            )

        room = (
            int(float(case.extra) * len({e[2] for e in events()}))
            if case.measure == "hits"
            else math.inf
        )
        setup = Setup(
            costs, case.signals, max_items=room, last_modified=case.extra != "no-last-modified"
        )

        def score(spec: str) -> Score:
            run = Run(load_policy(spec), setup, trace.start, middle)
            run.feed(events())
            assert not run.caches[0].engine.faults.counts
            return run.score

        ours = score(
            f"adaptive:target_outdated={case.extra}" if case.measure == "goal" else "adaptive"
        )
        cost, outdated = ours.cost(costs), ours.outdated / ours.requests
        if case.measure == "goal":
            return (
                f"{outdated:.2%} outdated at {ours.origin_requests / ours.requests:.1%} origin load"
            )
        if case.measure == "hits":
            return f"hit ratio {ours.hits / ours.requests:.2%}, s3fifo {score('s3fifo').hits / ours.requests:.2%}"
        if case.measure == "purge":
            return f"{cost / score('lru').cost(costs):.3f} of purge-on-update"
        curve = Hindsight(events(), setup, middle).ttl_curve()
        if case.measure == "load":
            points = sorted(
                (scores[0].outdated, scores[0].origin_requests) for scores in curve.values()
            )
            equal = np.interp(ours.outdated, *zip(*points, strict=True))
            return f"{1 - ours.origin_requests / equal:.1%} fewer origin requests at {outdated:.2%} outdated"
        best = min(each.cost(costs) for scores in curve.values() for each in scores)
        text = f"{cost / ours.requests:.4f} a request, {cost / best:.3f} of the best TTL"
        if workload and workload.name == "poisson":
            known = (
                per_key.optimum(workload.request_rates(), workload.update_rates(), costs)
                / workload.rate
            )
            text += f", {cost / ours.requests / known:.3f} of the known-rates optimum"
        return text


def main() -> None:
    chosen = [
        c for c in cases() if not sys.argv[2:] or any(re.search(p, str(c)) for p in sys.argv[2:])
    ]
    with ProcessPoolExecutor() as pool:
        for case, result in zip(chosen, pool.map(judge, chosen), strict=True):
            print(f"{case!s:60} {result}", flush=True)


if __name__ == "__main__":
    main()
