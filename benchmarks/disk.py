"""The disk tier: a working set of ten times the memory, and a 2 GB file. Usage: disk.py [CASE...]"""

import contextlib
import http.client
import os
import random
import re
import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

from rig import LOAD_CORE, Load, Rig, Server, program
from throughput import pair, race
from xxhash import xxh3_64

MEMORY, FILES, MB = 50, 500, 10**6
FILM, SEEKS, SECONDS = 2 * 10**9, 200, 3


def with_disk(rig: Rig, origin: Server, capacity: str) -> Server:
    folder = rig.folder / "disk"
    return rig.freshcache(
        origin.port,
        f'capacity = "{MEMORY}MB"\n[disk]\npath = "{folder}"\ncapacity = "{capacity}"\n',
    )


def fetch(server: Server, path: str, part: range | None = None) -> tuple[int, float]:
    """A digest of the body, and the seconds that it took."""
    headers = {"Range": f"bytes={part.start}-{part.stop - 1}"} if part else {}
    began, digest = time.perf_counter(), xxh3_64()
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        while piece := response.read(2**20):
            digest.update(piece)
    return digest.intdigest(), time.perf_counter() - began


def peak(server: Server) -> float:
    """The most resident memory that it has had, in MB."""
    status = Path(f"/proc/{server.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s+(\d+)", status)[0]) * 1024 / MB


def load(server: Server, script: Path) -> Load:
    """From 64 connections."""
    url, before = f"http://127.0.0.1:{server.port}/photo?", server.processor_time()
    options = ["-t1", "-c64", f"-d{SECONDS}", "--timeout", "10", "--latency", "-s", str(script)]
    output = subprocess.check_output([program("wrk"), *options, url], text=True)
    if "Non-2xx" in output or "Socket errors" in output:
        sys.exit(f"requests failed:\n{output}")
    (requests,), (rate,), ((p99, unit),) = (
        re.findall(pattern, output)
        for pattern in (r"(\d+) requests in", r"Requests/sec:\s+(\S+)", r"99%\s+([\d.]+)(\w+)")
    )
    each = 1e6 * (server.processor_time() - before) / int(requests)
    return Load(
        float(rate), float(p99) * {"us": 1e-3, "ms": 1, "s": 1e3}[unit], int(requests), each
    )


def working_set(rig: Rig, origin: Server) -> None:
    (rig.folder / "photo").write_bytes(random.Random(0).randbytes(MB))
    (script := rig.folder / "uniform.lua").write_text(
        f"function request() return wrk.format(nil, wrk.path .. math.random({FILES})) end"
    )
    ours = with_disk(rig, origin, "1GB")
    servers = pair(rig, origin) | {"freshcache": ours}
    for server in servers.values():
        for number in range(FILES + 1):
            fetch(server, f"/photo?{number}")
    os.sync()
    race(
        f"{FILES} files of 1 MB, all equally likely, with {MEMORY} MB of memory",
        {name: partial(load, server, script) for name, server in servers.items()},
    )
    hits, read = ours.metric("requests_total"), ours.metric("disk_hits_total")
    print(f"  from disk: {read / hits:.0%} of the requests; peak memory {peak(ours):.0f} MB")
    print(
        f"  origin requests beyond the fill: {ours.metric('origin_requests_total') - FILES - 1:.0f}"
    )


def large_file(rig: Rig, origin: Server) -> None:
    draw = random.Random(0)
    with (rig.folder / "film").open("wb") as file:
        for start in range(0, FILM, MB):  # sparse, but no two slices are alike
            file.seek(start)
            file.write(draw.randbytes(64))
        file.truncate(FILM)
    proxy = with_disk(rig, origin, "3GB")
    print(f"a file of {FILM / 1e9:.0f} GB; at rest the proxy has {peak(proxy):.0f} MB")

    def seek(title: str) -> None:
        parts = [range(at, at + MB) for at in draw.sample(range(FILM - MB), SEEKS)]
        results = [fetch(proxy, "/film", part) for part in parts]
        assert [each[0] for each in results] == [fetch(origin, "/film", part)[0] for part in parts]
        median = statistics.median(seconds for _, seconds in results)
        fetched = proxy.metric('disk_slices_total{source="origin"}')
        print(
            f"  {SEEKS} seeks, {title}: {median * 1e3:.1f} ms for 1 MB; {fetched:.0f} slices fetched so far"
        )

    seek("cold")
    expected, _ = fetch(origin, "/film")
    for title in ("filling the gaps", "from disk"):
        digest, seconds = fetch(proxy, "/film")
        assert digest == expected
        print(f"  whole, {title}: {FILM / MB / seconds:.0f} MB/s")
    seek("from disk")
    print(f"  peak memory: {peak(proxy):.0f} MB")


def main() -> None:
    os.sched_setaffinity(0, {LOAD_CORE})
    for case in (working_set, large_file):
        if case.__name__ in (sys.argv[1:] or [case.__name__]):
            with Rig() as rig:
                case(rig, rig.origin())


if __name__ == "__main__":
    main()
