"""Time and memory of `freshcache replay` on a generated nginx log, and on one ten times as long.

Usage: replay_scale.py [LINES [OPTION...]]. It needs 2 GB of temporary space for the default.
"""

import contextlib
import os
import pty
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

PAGES, RATE, CHUNK = 1_000_000, 100, 100_000
AGENT = "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"


def write_log(file: Path, lines: int) -> None:
    """Zipf popularity. One reply in five is not gzipped, one in ten is a 304, one in twenty comes
    from a campaign, and one in 200 shows an edit."""
    rng, sizes = np.random.default_rng(0), np.full(PAGES, 20_000)
    shares = np.cumsum(np.arange(1, PAGES + 1) ** -1.0)
    with file.open("w") as log:
        for first in range(0, lines, CHUNK):
            pages = shares.searchsorted(rng.random(CHUNK) * shares[-1]).tolist()
            draws = rng.random((CHUNK, 4)).tolist()
            for number, page, (edit, plain, same, campaign) in zip(
                range(first, lines), pages, draws, strict=False
            ):
                if number % RATE == 0:
                    stamp = time.strftime("%d/%b/%Y:%H:%M:%S", time.gmtime(1.77e9 + number / RATE))
                if edit < 0.005:
                    sizes[page] = 20_000 + (sizes[page] + 412) % 4000
                query = f"?gclid={number}" * (campaign < 0.05)
                reply = "304 0" if same < 0.1 else f"200 {sizes[page] // (1 if plain < 0.2 else 4)}"
                log.write(
                    f'192.0.2.1 - - [{stamp} +0000] "GET /section-{page % 20}/page-{page}{query} HTTP/1.1" '
                    f'{reply} "-" "{AGENT}"\n'
                )


def measure(file: Path, options: list[str]) -> float:
    """Runs the command on a terminal, as a user would."""
    ours, theirs = pty.openpty()
    began, drawn = time.perf_counter(), b""
    command = [sys.executable, "-m", "freshcache", "replay", str(file), *options]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ) as child:
        os.close(theirs)
        with contextlib.suppress(OSError):
            while piece := os.read(ours, 1 << 16):
                drawn += piece
        _, status, usage = os.wait4(child.pid, 0)
        output = child.stdout.read().decode()
    seconds, steps = time.perf_counter() - began, len(set(re.findall(rb"(\d+)%", drawn)))
    if status:
        raise SystemExit(drawn.decode()[-2000:])
    print(*re.findall(r"(?m)^(?:Traffic|Updates|Verdict).*", output), sep="\n")
    print(
        f"{seconds:.0f} s, {usage.ru_maxrss * 1024 / 1e6:.0f} MB, {steps} steps of the bar\n",
        flush=True,
    )
    return seconds


def main() -> None:
    lines, times = int(sys.argv[1]) if sys.argv[1:] else 1_000_000, []
    with tempfile.TemporaryDirectory() as folder:
        for count in (lines, 10 * lines):
            write_log(file := Path(folder, "access.log"), count)
            print(f"{count:,} lines")
            times.append(measure(file, sys.argv[2:]))
    print(f"ten times the lines took {times[1] / times[0]:.1f} times as long")


if __name__ == "__main__":
    main()
