"""1 KiB hits by HTTP/2, from freshcache and from nginx in interleaved rounds. Usage: http2.py [plain|tls]"""

import os
import re
import statistics
import subprocess
import sys
from functools import partial

from rig import BROWSER, LOAD_CORE, Load, Rig, Server, program
from throughput import SECONDS, pair, race

SHAPES = (16, 10), (64, 1)
"""Connections, and open streams on each."""


def h2load(rig: Rig, server: Server, path: str, connections: int, streams: int) -> Load:
    (log := rig.folder / "h2load.log").unlink(missing_ok=True)
    command = ["taskset", "-c", LOAD_CORE, program("h2load"), f"-c{connections}", f"-m{streams}"]
    command += [f"-D{SECONDS}", f"--log-file={log}"]
    command += [f"-H{header}" for header in BROWSER if not header.startswith("Connection")]
    command += [f"{server.scheme}://127.0.0.1:{server.port}{path}"]
    before = server.processor_time()
    output = subprocess.check_output(list(map(str, command)), text=True)
    spent = server.processor_time() - before
    done = re.search(r"([1-9]\d*) succeeded, 0 failed, 0 errored", output)
    if not done or "Application protocol: h2" not in output:
        sys.exit(f"requests failed:\n{output}")
    requests = int(done[1])
    times = [int(line.split()[2]) / 1000 for line in log.read_text().splitlines()]
    p99 = statistics.quantiles(times, n=100)[-1]
    return Load(requests / SECONDS, p99, requests, 1e6 * spent / requests)


class Http2Rig(Rig):
    """nginx speaks HTTP/2 only where its `listen` says so."""

    def nginx(self, name: str, core: int | None, port: int = 0, **values: object) -> Server:
        if name == "nginx.conf":
            values["listen"] = f"{values.get('listen', '')} http2"
        return super().nginx(name, core, port, **values)


def main() -> None:
    os.sched_setaffinity(0, {LOAD_CORE})
    for front in sys.argv[1:] or ("plain", "tls"):
        with Http2Rig() as rig:
            servers = pair(rig, rig.origin(), tls=front == "tls")
            # Without TLS, nginx stalls for 40 ms on each lone stream, which would flatter us.
            for shape in SHAPES if front == "tls" else SHAPES[:1]:
                race(
                    "1 KiB hits, {}, {} connections with {} open on each".format(front, *shape),
                    {
                        n: partial(h2load, rig, each, "/small", *shape)
                        for n, each in servers.items()
                    },
                )


if __name__ == "__main__":
    main()
