"""What an origin's quirks cost, live: real sockets, the tests' clock, staleness seen by the client.

Time is the workload's own, so the figures do not depend on the machine or its load.

    python benchmarks/quirks.py [--seeds 3] [--costs balanced] [--duration 600] [CASE ...]
"""

import argparse
import asyncio
import contextlib
import statistics
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from changes.cases import CASES, measure

from freshcache.replay.workload import Workload
from scene import Scene


async def run(case, workload, costs):
    async with contextlib.AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        return await measure(await Scene.open(stack, folder), case, workload, costs)


async def main(options):
    print("| Origin | Cost ratio | Worst seed | Limit | Outdated: client | Outdated: metric |")
    print("|---|---|---|---|---|---|")
    results, missed = {}, []
    shape = {"keys": 100, "rate": 20, "slowest": 0.001, "fastest": 0.3}
    workloads = [Workload(**shape, duration=options.duration, seed=n) for n in range(options.seeds)]
    for name in options.cases or CASES:
        case, baseline, limit = CASES[name]
        for each in {case, baseline} - results.keys():
            results[each] = [await run(each, workload, options.costs) for workload in workloads]
        seen = results[case]
        ratios = [a.cost / b.cost for a, b in zip(seen, results[baseline], strict=True)]
        client = statistics.mean(each.outdated for each in seen)
        metric = statistics.mean(each.reported for each in seen)
        print(
            f"| {name} | {statistics.mean(ratios):.2f} | {max(ratios):.2f} | {limit or ''} "
            f"| {client:.1%} | {metric:.1%} |",
            flush=True,
        )
        if limit and not (max(ratios) <= limit and all(each.metric_agrees for each in seen)):
            missed.append(name)
    if missed:
        sys.exit(f"beyond the limit on cost, or on the metric's error: {', '.join(missed)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help="; ".join(CASES))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--costs", default="balanced")
    parser.add_argument("--duration", type=float, default=600)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - CASES.keys():
        parser.error(f"unknown case: {', '.join(unknown)}")
    asyncio.run(main(arguments))
