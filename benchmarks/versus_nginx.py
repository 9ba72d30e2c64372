"""`adaptive` and real nginx with a sweep of TTLs, on the same live traffic. Draws the plot.

nginx counts time in whole seconds, so the traffic is slow enough for that not to matter much.
"""

import asyncio
from pathlib import Path

import aiohttp
import numpy as np
import uvloop
from matplotlib.figure import Figure
from rig import Rig

from freshcache.config.values import Address
from freshcache.proxy.mock.origin import MockOrigin
from freshcache.proxy.mock.traffic import Visitor, drive
from freshcache.replay.workload import Workload

WORKLOAD = Workload(keys=500, rate=100, duration=240, slowest=1e-4, fastest=1)
TTLS = (1, 2, 4, 8, 16, 32)
POLICIES = ("adaptive", "adaptive:target_outdated=5%", "adaptive:target_outdated=10%")


async def measure(rig: Rig) -> dict[str, tuple[float, float]]:
    async with MockOrigin(WORKLOAD, Address("127.0.0.1", 0), version_header=None) as origin:
        port, ports = origin.address.port, {}
        for ttl in TTLS:
            lifetime = f"proxy_ignore_headers Cache-Control; proxy_cache_valid {ttl}s;"
            ports[f"nginx {ttl} s"] = rig.nginx(
                "nginx.conf", None, origin=port, lifetime=lifetime
            ).port
        for spec in POLICIES:
            config = f'max_staleness = "1h"\ncosts = "origin-load"\npolicy = "{spec}"'
            ports[spec] = rig.freshcache(port, config, core=None).port
        async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
            visitors = {
                name: Visitor(origin, session, [f"http://127.0.0.1:{p}"], f"p{p}.test")
                for name, p in ports.items()
            }
            for visitor in visitors.values():
                asyncio.get_running_loop().call_later(WORKLOAD.duration / 2, visitor.restart)
            await drive(list(visitors.values()), WORKLOAD)
    assert not any(visitor.failures for visitor in visitors.values())
    return {
        name: (100 * v.outdated / v.requests, 100 * v.origin_requests / v.requests)
        for name, v in visitors.items()
    }


def main() -> None:
    with Rig() as rig:
        points = uvloop.run(measure(rig))
    curve = np.array([(0, 100), *(points[f"nginx {ttl} s"] for ttl in TTLS)]).T
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.add_subplot(
        xlabel="outdated responses, %", ylabel="origin requests, % of requests", ylim=(0, 70)
    )
    axes.plot(
        *curve[:, 1:], marker="o", color="grey", label=f"nginx, TTL {TTLS[0]} s to {TTLS[-1]} s"
    )
    for name, (outdated, load) in points.items():
        note = ""
        if name in POLICIES:
            axes.plot(outdated, load, "D", label=name)
            inside = curve[0, 1] <= outdated <= curve[0, -1]
            note = (
                f", {1 - load / np.interp(outdated, *curve):.0%} fewer than nginx"
                if inside
                else ", beyond nginx's sweep"
            )
        print(f"{name:32} {outdated:5.1f}% outdated, {load:5.1f}% origin load{note}")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(Path(__file__).parents[1] / "docs/figures/versus-nginx.png", dpi=90)


if __name__ == "__main__":
    main()
