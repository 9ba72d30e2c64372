"""`freshcache demo`."""

import asyncio
import contextlib
import sys
from dataclasses import asdict
from typing import get_args

import aiohttp
import click
import uvloop
from rich.live import Live
from rich.table import Table

from freshcache import Costs
from freshcache.cli.common import DURATION, console, costs_option, table
from freshcache.config.load import Source
from freshcache.config.values import Address
from freshcache.options import validate
from freshcache.replay.workload import Workload

from ..fleet.hub import Hub, HubPort
from ..mock.origin import MockOrigin
from ..mock.quirks import NoiseKind, Quirks
from ..mock.traffic import Visitor, drive
from ..service import SingleProcess
from .running import stop_signal

_POLICIES = ("adaptive", "delta", "most-popular", "ttl:ttl=1", "ttl:ttl=10")
_FLEET_POLICIES = ("adaptive", "multicast", "most-popular", "ttl:ttl=1")
_SHADOWS = ("ttl:ttl=1", "ttl:ttl=10")
_ANY_PORT = Address("127.0.0.1", 0)
_HEADERS = ("policy", "requests", "hit ratio", "origin load", "outdated", "versions behind", "cost")


@click.command(context_settings={"show_default": True})
@click.option(
    "--policy",
    "policies",
    multiple=True,
    metavar="SPEC",
    help="A policy to compare; repeat it for more.",
)
@click.option("--duration", type=DURATION, default="30s", help="How long to run.")
@click.option("--rate", default="300/s", help="The requests that each policy gets.")
@click.option("--notify", is_flag=True, help="Have the origin report its updates.")
@click.option("--purge", is_flag=True, help="Have the origin send PURGE after each update.")
@click.option(
    "--noise",
    type=click.Choice([*get_args(NoiseKind), "none"]),
    multiple=True,
    default=["nonce"],
    help="What differs between two renderings of a page; repeat it for more.",
)
@click.option(
    "--nodes",
    type=click.IntRange(1, 8),
    default=1,
    help="Give each policy this many nodes that overhear each other.",
)
@costs_option("balanced")
@click.option("--seed", default=0, help="The same seed gives the same traffic.")
def demo(
    policies: tuple[str, ...],
    duration: float,
    rate: str,
    notify: bool,
    purge: bool,
    noise: tuple[str, ...],
    nodes: int,
    costs: Costs,
    seed: int,
) -> None:
    """Compare policies live: a mock origin, one proxy for each, and the same Zipf traffic."""
    shape = {
        "keys": 200,
        "slowest": 0.003,
        "fastest": 10,
        "rate": rate,
        "duration": duration,
        "seed": seed,
    }
    usual = _POLICIES if nodes == 1 else _FLEET_POLICIES
    kinds = tuple(kind for kind in noise if kind != "none")
    quirks = validate(Quirks, {"noise": kinds, "format": "html", "etag": "hash"} if kinds else {})
    workload = validate(Workload, shape)
    mock = MockOrigin(workload, _ANY_PORT, latency=0.002, quirks=quirks)
    uvloop.run(_run(policies or usual, mock, costs, notify, purge, nodes))


def _scores(visitors: dict[str, Visitor], costs: Costs) -> Table:
    rows = []
    for policy, seen in visitors.items():
        count = seen.requests or 1
        shares = [
            f"{part / count:.1%}" for part in (seen.hits, seen.origin_requests, seen.outdated)
        ]
        means = [f"{total / count:.3f}" for total in (seen.versions_behind, seen.cost(costs))]
        rows.append((policy, str(seen.requests), *shares, *means))
    result = table(_HEADERS, rows)
    result.caption = "Per request, measured at the client and the origin. Lower cost is better."
    return result


async def _run(
    policies: tuple[str, ...],
    origin: MockOrigin,
    costs: Costs,
    notify: bool,
    purge: bool,
    nodes: int,
) -> None:
    stop, output, workload = stop_signal(), console(), origin.workload
    async with contextlib.AsyncExitStack() as stack:
        await stack.enter_async_context(origin)
        flags = {
            "origin": f"http://{origin.address}",
            "listen": _ANY_PORT,
            "admin": _ANY_PORT,
            "max_staleness": 60,
            "costs": asdict(costs),
        }
        proxies: dict[str, list[SingleProcess]] = {}
        for policy in policies:
            source = Source(flags=flags | {"policy": policy, "shadow": () if proxies else _SHADOWS})
            hub = Hub()
            services = [
                SingleProcess(source, source.load({}), bus=HubPort(hub) if nodes > 1 else None)
                for _ in range(nodes)
            ]
            proxies[policy] = [await stack.enter_async_context(service) for service in services]
        if notify:
            origin.admins = [f"http://{fleet[0].admin}" for fleet in proxies.values()]
            stack.callback(setattr, origin, "admins", ())
        session = await stack.enter_async_context(aiohttp.ClientSession())
        visitors = {
            policy: Visitor(
                origin, session, [f"http://{node.listen}" for node in fleet], f"demo{number}.test"
            )
            for number, (policy, fleet) in enumerate(proxies.items(), start=1)
        }
        if purge:
            origin.caches = {visitor.urls[0]: visitor.host for visitor in visitors.values()}
            stack.callback(setattr, origin, "caches", {})
        output.print(f"{workload.keys} objects for {workload.duration:g} s; Ctrl-C stops sooner.")
        for policy, fleet in proxies.items():
            output.print(f"  {policy}: http://{fleet[0].admin}/")
        sys.stdout.flush()
        ends = {
            asyncio.ensure_future(drive(list(visitors.values()), workload)),
            asyncio.ensure_future(stop.wait()),
        }
        with Live(console=output, auto_refresh=False) as live:
            done: set[object] = set()
            while not done:
                done = set(
                    (await asyncio.wait(ends, timeout=0.5, return_when="FIRST_COMPLETED"))[0]
                )
                live.update(_scores(visitors, costs), refresh=True)
        if not output.is_terminal:
            output.print()
        if origin.quirks.noise:
            found = next(iter(proxies.values()))[0].node.cache.changes.noise()
            output.print("No two renderings of a page were alike. Learned to be noise:")
            output.print(f"  {'  '.join(found) or 'nothing yet'}", markup=False)
        for task in ends:
            task.cancel()
        await asyncio.wait(ends)
