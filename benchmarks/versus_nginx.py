"""`adaptive` and real nginx with a sweep of TTLs, on the same live traffic.

`poisson` draws the plot of origin load against staleness. `timetable` and `grouped` give the cost as
a share of the best TTL's, beside what a replay of the same traffic predicts. There are validators
only, and the client measures staleness.

nginx counts time in whole seconds, so the traffic is slow enough for that not to matter much. Groups
count only if they change less often than twice a minute, and take several changes to learn. So in
`grouped` the first 15 minutes of requests go to `adaptive` alone, with the pauses between them
skipped. All that is scored runs in real time. `grouped-cold` has no such start.
"""

import argparse
import asyncio
import contextlib
import sys
from pathlib import Path
from typing import NamedTuple

import aiohttp
import numpy as np
import uvloop
from matplotlib.figure import Figure
from rig import Rig, free_port

from freshcache import Costs
from freshcache.config.load import Source
from freshcache.config.values import Address
from freshcache.plugins import load_policy
from freshcache.proxy.mock.origin import MockOrigin
from freshcache.proxy.mock.traffic import Visitor, drive
from freshcache.proxy.pacing import steady_clock
from freshcache.proxy.service import SingleProcess
from freshcache.replay.hindsight import Hindsight
from freshcache.replay.run import Run
from freshcache.replay.virtual import Setup
from freshcache.replay.workload import Workload

COSTS = Costs.preset("origin-load")
ANY = Address("127.0.0.1", 0)


class Case(NamedTuple):
    workload: Workload
    scored_from: float
    ttls: tuple[int, ...]
    policies: tuple[str, ...] = ("adaptive",)
    hurried: float = 0
    """Up to this time of the workload, the pauses between requests are skipped."""


CASES = {
    "poisson": Case(
        Workload(keys=500, rate=100, duration=240, slowest=1e-4, fastest=1),
        120,
        (1, 2, 4, 8, 16, 32),
        ("adaptive", "adaptive:target_outdated=5%", "adaptive:target_outdated=10%"),
    ),
    "timetable": Case(
        Workload(name="timetable", keys=60, rate=30, duration=360, slowest=1 / 45, fastest=1 / 12),
        180,
        (2, 4, 6, 8, 11, 16),
    ),
    "grouped": Case(
        Workload(
            name="grouped", keys=400, groups=8, rate=35, duration=1230, slowest=0.005, fastest=0.02
        ),
        960,
        (8, 13, 19, 27, 38, 55),
        hurried=900,
    ),
    "grouped-cold": Case(
        Workload(
            name="grouped", keys=100, groups=4, rate=40, duration=360, slowest=0.015, fastest=0.025
        ),
        180,
        (3, 6, 9, 13, 19, 32),
    ),
}


class SkippingClock:
    """Real time, which can be put forward."""

    def __init__(self) -> None:
        self._real, self._skipped = steady_clock(), 0.0

    def __call__(self) -> float:
        return self._real() + self._skipped

    def skip_to(self, moment: float) -> None:
        self._skipped += max(0.0, moment - self())


async def measure(rig: Rig, case: Case, workload: Workload) -> dict[int | str, Visitor]:
    """What the client saw of each nginx, by its TTL, and of each policy."""
    port, ports, clock, nodes = free_port(), {}, SkippingClock(), []
    for ttl in case.ttls:
        lifetime = f"proxy_ignore_headers Cache-Control; proxy_cache_valid {ttl}s;"
        ports[ttl] = rig.nginx("nginx.conf", None, origin=port, lifetime=lifetime).port
    async with contextlib.AsyncExitStack() as stack:
        for spec in case.policies:
            config = {"max_staleness": "1h", "costs": "origin-load", "policy": spec}
            if case.hurried:  # it has to share the origin's clock, and so this process
                places = {"origin": f"http://127.0.0.1:{port}", "listen": ANY, "admin": ANY}
                source = Source(flags=config | places)
                proxy = await stack.enter_async_context(
                    SingleProcess(source, source.load({}), clock)
                )
                ports[spec] = proxy.listen.port
                nodes.append(proxy.worker)
            else:
                text = "".join(f'{name} = "{value}"\n' for name, value in config.items())
                ports[spec] = rig.freshcache(port, text, core=None).port
        # The origin starts last, so that its updates and the requests keep the same time.
        origin = MockOrigin(workload, Address("127.0.0.1", port), version_header=None, clock=clock)
        began = clock()
        await stack.enter_async_context(origin)
        session = aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0))
        await stack.enter_async_context(session)
        visitors = {
            name: Visitor(origin, session, [f"http://127.0.0.1:{p}"], f"p{p}.test")
            for name, p in ports.items()
        }
        for time, _, key, _ in workload.events(updates=False):
            if time >= case.hurried:
                break
            clock.skip_to(began + time)
            for spec, node in zip(case.policies, nodes, strict=True):
                await node.tick()
                await visitors[spec].get(key)
        start = clock() - began if case.hurried else 0.0
        for visitor in visitors.values():
            asyncio.get_running_loop().call_later(case.scored_from - start, visitor.restart)
        await drive(list(visitors.values()), workload, start=start)
    if failures := {name: each.failures for name, each in visitors.items() if each.failures}:
        sys.exit(f"requests failed: {failures}")
    return visitors


def label(name: int | str) -> str:
    return f"nginx {name} s" if isinstance(name, int) else name


def plot(case: Case, visitors: dict[int | str, Visitor]) -> None:
    points = {
        name: (100 * v.outdated / v.requests, 100 * v.origin_requests / v.requests)
        for name, v in visitors.items()
    }
    curve = np.array([(0, 100), *(points[ttl] for ttl in case.ttls)]).T
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.add_subplot(
        xlabel="outdated responses, %", ylabel="origin requests, % of requests", ylim=(0, 70)
    )
    sweep = f"nginx, TTL {case.ttls[0]} s to {case.ttls[-1]} s"
    axes.plot(*curve[:, 1:], marker="o", color="grey", label=sweep)
    for name, (outdated, load) in points.items():
        note = ""
        if name in case.policies:
            axes.plot(outdated, load, "D", label=name)
            inside = curve[0, 1] <= outdated <= curve[0, -1]
            note = (
                f", {1 - load / np.interp(outdated, *curve):.0%} fewer than nginx"
                if inside
                else ", beyond nginx's sweep"
            )
        print(f"{label(name):32} {outdated:5.1f}% outdated, {load:5.1f}% origin load{note}")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(Path(__file__).parents[1] / "docs/figures/versus-nginx.png", dpi=90)


def replayed(workload: Workload, scored_from: float) -> tuple[float, float]:
    """The cost a request of `adaptive` and of the best TTL, on a virtual clock."""
    setup = Setup(COSTS, "validators", max_staleness=3600)
    run = Run(load_policy("adaptive"), setup, 0, scored_from)
    run.feed(workload.events())
    curve = Hindsight(workload.events(), setup, scored_from).ttl_curve()
    best = min(score.cost(COSTS) for scores in curve.values() for score in scores)
    return run.score.cost(COSTS) / run.score.requests, best / run.score.requests


def compare(case: Case, workload: Workload, visitors: dict[int | str, Visitor]) -> None:
    costs = {name: v.cost(COSTS) / v.requests for name, v in visitors.items()}
    for name, v in visitors.items():
        print(
            f"{label(name):12} {v.outdated / v.requests:6.1%} outdated,"
            f" {v.origin_requests / v.requests:6.1%} origin load, cost {costs[name]:.3f}"
        )
    best = min(case.ttls, key=costs.__getitem__)
    edge = ", which is at the end of the sweep" if best in (case.ttls[0], case.ttls[-1]) else ""
    print(f"live:   {costs['adaptive'] / costs[best]:.2f} of the cost of {label(best)}{edge}")
    ours, theirs = replayed(workload, case.scored_from)
    print(f"replay: {ours / theirs:.2f} of the cost of the best TTL ({ours:.3f} and {theirs:.3f})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", nargs="?", choices=CASES, default="poisson")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    case = CASES[given.workload]
    workload = case.workload.model_copy(update={"seed": given.seed})
    with Rig() as rig:
        visitors = uvloop.run(measure(rig, case, workload))
    if given.workload == "poisson":
        plot(case, visitors)
    else:
        compare(case, workload, visitors)


if __name__ == "__main__":
    main()
