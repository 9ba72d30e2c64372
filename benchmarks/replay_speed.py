"""Events per second of `replay --policy lru`, reading included. Usage: replay_speed.py TRACE..."""

import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

from rig import spread

from freshcache.plugins import load_policy
from freshcache.replay.compare import Comparison
from freshcache.replay.trace import Trace
from freshcache.replay.virtual import Setup


def measure(source: str) -> tuple[int, float, float]:
    began = time.perf_counter()
    with closing(Trace(source)) as trace:
        read = time.perf_counter()
        Comparison(trace, Setup(), 0).run("lru", load_policy("lru"))
        return trace.count, read - began, time.perf_counter() - began


def main() -> None:
    began = time.perf_counter()
    subprocess.run(
        [
            sys.executable,
            "-m",
            "freshcache",
            "replay",
            "workload:poisson,duration=1",
            "--policy",
            "lru",
        ],
        capture_output=True,
        check=True,
    )
    print(f"starting the command: {time.perf_counter() - began:.2f} s")
    for source in [
        *sys.argv[1:],
        "workload:poisson,duration=300",
        "workload:poisson,duration=3000",
    ]:
        runs = [measure(source) for _ in range(5)]
        count, reading, seconds = sorted(runs, key=lambda run: run[2])[2]
        rates = spread([count / run[2] / 1000 for run in runs], ".0f")
        print(
            f"{Path(source).name:32} {count:9,} events  {seconds:5.2f} s ({reading:.2f} reading)  {rates} thousand/s"
        )


if __name__ == "__main__":
    main()
