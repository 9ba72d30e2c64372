"""What a fleet costs: four real nodes against the models, and more cases by replay."""

import asyncio

import numpy as np
import pytest

from freshcache import Costs
from freshcache.config.values import Address
from freshcache.engine.peers import affinity
from freshcache.models import equal_split, load_split, multicast
from freshcache.plugins import load_policy
from freshcache.proxy.mock.origin import MockOrigin
from freshcache.proxy.mock.traffic import Visitor, drive
from freshcache.replay.run import Run
from freshcache.replay.virtual import Setup
from freshcache.replay.workload import Workload
from scene import reply, until
from scene.fleet import Valkey, nodes
from scene.processes import FRESHCACHE, run, serve

COSTS = Costs.preset("origin-load")
WORKLOAD = Workload(keys=10, rate=350, duration=300, slowest=0.3, fastest=3)
RATES = WORKLOAD.request_rates(), WORKLOAD.update_rates()


@pytest.mark.slow
async def test_four_live_nodes(scene):
    bus = await Valkey.start(scene)
    origin = await scene.stack.enter_async_context(MockOrigin(WORKLOAD, Address("127.0.0.1", 0)))
    base = f'origin = "http://{origin.address}"\nmax_staleness = "1h"\ncosts = "origin-load"\n'
    file = scene.config_file(base)
    proxies, alone = await asyncio.gather(
        nodes(scene, 4, file, "--bus", bus.url), serve(scene, "--config", file)
    )
    fleet = Visitor(
        origin, scene.session, [f"http://127.0.0.1:{proxy.port}" for proxy in proxies], "fleet.test"
    )
    single = Visitor(origin, scene.session, [f"http://127.0.0.1:{alone.port}"], "single.test")

    async def measure(visitors, warmup):
        for seconds in (warmup, 7):
            for visitor in visitors:
                visitor.restart()
            await drive(
                visitors, WORKLOAD.model_copy(update={"duration": seconds, "seed": seconds})
            )
        assert not fleet.failures
        return fleet.cost(COSTS) / fleet.requests * WORKLOAD.rate

    await measure([fleet, single], 5)
    assert fleet.origin_requests <= 1.5 * single.origin_requests

    found = {}
    for policy, items in (("multicast", 5), ("equal-split", 100), ("most-popular", 100)):
        file.write_text(f'{base}max_items = {items}\npolicy = "{policy}:interval=1"')
        for proxy in proxies:
            await proxy.admin("/v1/reload", method="POST")
        found[policy] = await measure([fleet], 2)
    assert found["multicast"] == pytest.approx(
        multicast.solve(*RATES, COSTS, 4, max_items=5).cost, rel=0.15
    )
    assert found["equal-split"] == pytest.approx(equal_split.cost(*RATES, COSTS, 4), rel=0.15)
    assert max(found["multicast"], found["equal-split"]) < found["most-popular"]


def test_load_split_follows_unequal_loads():
    loads, costs = [8, 4, 2, 1], {}
    for policy in ("load-split", "equal-split"):
        replay = Run(load_policy(policy), Setup(COSTS, "version", caches=4), 0, 30)
        replay.choose = lambda caches, rng=replay.caches[0].engine.random: rng.choices(
            caches, loads
        )[0]
        for cache in replay.caches:
            cache.engine.peers.set_loads(dict(zip(cache.engine.peers.names, loads, strict=True)))
        replay.feed(WORKLOAD.model_copy(update={"duration": 90}).events())
        costs[policy] = replay.score.cost(COSTS) / 60
    assert costs["load-split"] == pytest.approx(
        load_split.place(*RATES, COSTS, loads).cost, rel=0.12
    )
    assert costs["load-split"] < 0.9 * costs["equal-split"]


@pytest.mark.parametrize("max_items", [np.inf, 400])
def test_few_replicas_move_when_a_cache_joins(max_items):
    workload, ids, names = (
        Workload(keys=1500),
        np.arange(1500, dtype=np.uint64) * 7919,
        tuple("abcdefghi"),
    )
    held = []
    for caches in (names[:8], names):
        best = multicast.solve(
            workload.request_rates(),
            workload.update_rates(),
            COSTS,
            len(caches),
            max_items=max_items,
            preference=affinity(ids, caches),
        )
        held.append(
            {
                (best.cached[key], cache)
                for key, cache in zip(*np.nonzero(best.holders[:, :8]), strict=True)
            }
        )
    assert len(held[1] - held[0]) < 0.12 * len(held[0])


async def test_without_a_planner_a_node_decides_alone(scene):
    scene.origin.answer = reply("page")  # one that differs each time would soon be `unclear`
    bus = await Valkey.start(scene)
    first, second = [
        await scene.proxy(
            f'bus = "{bus.url}"\nmax_staleness = 60\npolicy = "multicast:interval=0.2"',
            real_time=True,
        )
        for _ in range(2)
    ]

    async def follows(reason):
        for proxy in (first, second):
            await proxy.get()
        return any([reason in (await proxy.explain("/"))["reason"] for proxy in (first, second)])

    await until(lambda: follows("other caches' misses"))
    await bus.process.kill()
    assert await until(lambda: follows("no plan"))


@pytest.mark.slow
async def test_the_demo_and_replay_take_several_caches(scene):
    code, output = await run(
        scene, *FRESHCACHE, "demo", "--nodes", 3, "--duration", 2, "--rate", 50
    )
    assert code == 0 and "multicast" in output and "Traceback" not in output
    code, output = await run(
        scene,
        *FRESHCACHE,
        "replay",
        "workload:poisson,keys=20,duration=10",
        "--caches",
        3,
        "--policy",
        "multicast",
    )
    assert code == 0 and "multicast" in output
