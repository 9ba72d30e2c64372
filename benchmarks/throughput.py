"""freshcache, nginx and Varnish side by side, in interleaved rounds. Usage: throughput.py [CASE...]"""

import contextlib
import http.client
import json
import os
import random
import statistics
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from rig import BROWSER, LOAD_CORE, SERVER_CORE, Load, Rig, Server, spread, wrk

ROUNDS, SECONDS, KEYS = 7, 2, 100_000
MANAGED = 'max_staleness = "1h"\ncapacity = "1GB"\n'
Contenders = dict[str, Callable[[], Load]]


def race(title: str, contenders: Contenders, count: int = ROUNDS) -> None:
    """Ratios are taken within each round, as the first contender's rate over each other's."""
    for run in contenders.values():
        run()
    rounds = [{name: run() for name, run in contenders.items()} for _ in range(count)]
    first = next(iter(contenders))
    print(title)
    for name in contenders:
        rate, p99 = (statistics.median(each[name][field] for each in rounds) for field in (0, 1))
        ratio = spread([each[first].rate / each[name].rate for each in rounds])
        print(
            f"  {name:22} {rate:8,.0f}/s  p99 {p99:6.1f} ms"
            + f"  {first}: {ratio} times this" * (name != first),
            flush=True,
        )


def peers(rig: Rig, origin: Server) -> None:
    servers = {
        "freshcache": rig.freshcache(origin.port),
        "nginx": rig.nginx("nginx.conf", SERVER_CORE, origin=origin.port, lifetime=""),
        "Varnish": rig.varnish(origin),
    }
    for title, path in (
        ("1 KiB hits", "/small"),
        ("100 KiB hits", "/large"),
        ("pass-through", "/private"),
    ):
        race(
            title,
            {name: lambda s=server, p=path: wrk(s, p, SECONDS) for name, server in servers.items()},
        )
    print(
        "memory: "
        + ", ".join(f"{name} {server.memory():.0f} MB" for name, server in servers.items())
    )


def fill(proxy: Server) -> None:
    for _ in range(100):
        if (stored := int(proxy.metric("cache_items"))) >= KEYS:
            return
        wrk(proxy, "/small?", 3, "each", max(0, stored - 200))


@contextlib.contextmanager
def notifications(proxy: Server) -> Iterator[None]:
    """1,000 a second for random keys, ten to a call."""
    stop = threading.Event()

    def send() -> None:
        due, admin = time.monotonic(), http.client.HTTPConnection("127.0.0.1", proxy.admin)
        while not stop.wait(max(0.0, (due := due + 0.01) - time.monotonic())):
            urls = [f"/small?{random.randrange(KEYS)}" for _ in range(10)]
            admin.request("POST", "/v1/notify", json.dumps({"urls": urls}).encode())
            admin.getresponse().read()
        admin.close()

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def many_keys(rig: Rig, origin: Server) -> None:
    proxy = rig.freshcache(origin.port, MANAGED)
    fill(proxy)

    def notified() -> Load:
        with notifications(proxy):
            return wrk(proxy, "/small?", 2 * SECONDS, "zipf", KEYS)

    for _ in range(8):  # past the first decisions about each key
        notified()
    race(
        f"Zipf over {KEYS:,} keys",
        {
            "with notifications": notified,
            "one key": lambda: wrk(proxy, "/small?", SECONDS, "zipf", 1),
        },
    )
    print(f"  origin requests beyond the fill: {proxy.metric('origin_requests_total') - KEYS:,.0f}")


def shadows(rig: Rig, origin: Server) -> None:
    """The difference is less than the noise between rounds, so both servers run at once."""
    servers = [
        rig.freshcache(origin.port, MANAGED + more)
        for more in ('shadow = ["ttl:ttl=60", "palap"]', "")
    ]

    def efficiency(server: Server) -> float:
        before = server.processor_time()
        return wrk(server, "/small?", 10, "zipf", 1000).requests / (
            server.processor_time() - before
        )

    with ThreadPoolExecutor() as pool:
        rounds = [list(pool.map(efficiency, servers)) for _ in range(9 + ROUNDS)]
    del rounds[:-ROUNDS]  # the others were for the sample to settle
    print(f"hits a processor second, two shadows to none: {spread([a / b for a, b in rounds])}")


def cookies(rig: Rig, origin: Server) -> None:
    proxy = rig.freshcache(origin.port, MANAGED + 'key.ignore_cookies = ["_ga*"]')
    headers = (*BROWSER, "Cookie: _ga=GA1.1.1234567890.1700000000; _ga_ABCDEF=GS1.1.1700000000.1.1")
    race(
        "ignorable cookies",
        {
            "with": lambda: wrk(proxy, "/small", SECONDS, headers=headers),
            "without": lambda: wrk(proxy, "/small", SECONDS),
        },
    )


def main() -> None:
    os.sched_setaffinity(0, {LOAD_CORE})
    for case in (peers, many_keys, shadows, cookies):
        if case.__name__ in (sys.argv[1:] or [case.__name__]):
            with Rig() as rig:
                case(rig, rig.origin())


if __name__ == "__main__":
    main()
