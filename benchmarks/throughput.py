"""freshcache, nginx and Varnish side by side, in interleaved rounds. Usage: throughput.py [CASE...]"""

import contextlib
import http.client
import itertools
import json
import os
import random
import statistics
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from rig import BROWSER, LOAD_CORE, SERVER_CORE, Load, Rig, Server, spread, wrk

ROUNDS, SECONDS, KEYS = int(os.environ.get("ROUNDS", 7)), 2, 100_000
COOKIE = "Cookie: _ga=GA1.1.1234567890.1700000000; _ga_ABCDEF=GS1.1.1700000000.1.1"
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
        rate, p99, _, spent = (
            statistics.median(each[name][field] for each in rounds) for field in range(4)
        )
        ratio = spread([each[first].rate / each[name].rate for each in rounds])
        print(
            f"  {name:18} {rate:8,.0f}/s  {spent:4.0f} µs each  p99 {p99:6.1f} ms"
            + f"  {first}: {ratio} times this" * (name != first),
            flush=True,
        )


def pair(
    rig: Rig, origin: Server, tls: bool = False, log: bool = False, megabytes: int = 1000
) -> dict[str, Server]:
    """freshcache and nginx, set up alike."""
    ours, theirs = (
        f'capacity = "{megabytes}MB"\nkey.ignore_cookies = ["_ga*"]\n',
        {"capacity": f"{megabytes}m"},
    )
    if log:
        ours += f'access_log = "{rig.folder}/ours.log"\n'
        theirs["log"] = f"{rig.folder}/theirs.log combined buffer=64k flush=1s"
    if tls:
        ours, pem = ours + rig.certify()[0], rig.folder / "site.pem"
        theirs["listen"] = "ssl"
        theirs["server"] = (
            f"ssl_certificate {pem}; ssl_certificate_key {pem}; ssl_protocols TLSv1.3;"
        )
    servers = {
        "freshcache": rig.freshcache(origin.port, ours),
        "nginx": rig.nginx("nginx.conf", SERVER_CORE, origin=origin.port, **theirs),
    }
    return {
        name: each._replace(scheme="https" if tls else "http") for name, each in servers.items()
    }


def compare(
    title: str, servers: dict[str, Server], path: str, *script: object, more: tuple[str, ...] = ()
) -> None:
    race(
        title,
        {
            name: partial(wrk, each, path, SECONDS, *script, headers=BROWSER + more)
            for name, each in servers.items()
        },
    )


def warm(servers: dict[str, Server], path: str, keys: int) -> None:
    for server in servers.values():
        done = 0
        while done < keys:
            done += wrk(server, path, 1, "each", done).requests - 64


def tag(origin: Server, path: str) -> str:
    connection = http.client.HTTPConnection("127.0.0.1", origin.port)
    with contextlib.closing(connection):
        connection.request("HEAD", path, headers={"Accept-Encoding": "gzip"})
        return connection.getresponse().headers["ETag"]


def site(rig: Rig, origin: Server) -> None:
    servers = pair(rig, origin, tls=True, log=True)
    warm(servers, "/page.html?", 10_000)
    compare("a site's mix", servers, "/page.html?", "site", 10_000, tag(origin, "/page.html"))


def hits(rig: Rig, origin: Server) -> None:
    servers = pair(rig, origin)
    compare("1 KiB hits", servers | {"Varnish": rig.varnish(origin)}, "/small")
    compare("with gzip and ignored cookies", servers, "/note.html", more=(COOKIE,))
    compare("304s", servers, "/small", more=(f"If-None-Match: {tag(origin, '/small')}",))
    compare("100 KiB hits", servers, "/large")


def spread_hits(rig: Rig, origin: Server) -> None:
    servers = pair(rig, origin)
    warm(servers, "/small?", 10_000)
    compare("hits over 10,000 keys", servers, "/small?", "zipf", 10_000)
    compare("and with other fields in each request", servers, "/small?", "visitors", 10_000)


def logged(rig: Rig, origin: Server) -> None:
    compare("hits with the access log on", pair(rig, origin, log=True), "/small")


def tls(rig: Rig, origin: Server) -> None:
    compare("20 KiB hits over TLS", pair(rig, origin, tls=True), "/medium")


def passing(rig: Rig, origin: Server) -> None:
    servers = pair(rig, origin)
    compare("pass-through", servers | {"Varnish": rig.varnish(origin)}, "/private")
    compare("small POSTs", servers, "/form", "post")


def misses(rig: Rig, origin: Server) -> None:
    servers, firsts = pair(rig, origin, megabytes=8), itertools.count(0, 10**6)
    contenders = {
        name: lambda s=each: wrk(s, "/small?", SECONDS, "each", next(firsts))
        for name, each in servers.items()
    }
    race("misses that are stored and evicted", contenders)
    assert servers["freshcache"].metric("evictions_total") > 0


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
        return 1 / wrk(server, "/small?", 10, "zipf", 1000).microseconds

    with ThreadPoolExecutor() as pool:
        rounds = [list(pool.map(efficiency, servers)) for _ in range(9 + ROUNDS)]
    del rounds[:-ROUNDS]  # the others were for the sample to settle
    print(f"hits a processor second, two shadows to none: {spread([a / b for a, b in rounds])}")


def main() -> None:
    os.sched_setaffinity(0, {LOAD_CORE})
    for case in (site, hits, spread_hits, logged, tls, passing, misses, many_keys, shadows):
        if case.__name__ in (sys.argv[1:] or [case.__name__]):
            with Rig() as rig:
                case(rig, rig.origin())


if __name__ == "__main__":
    main()
