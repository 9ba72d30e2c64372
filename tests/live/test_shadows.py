"""Shadow policies say what others would have cost."""

import pytest

from freshcache import Costs
from freshcache.replay.workload import Workload
from scene.live import Live


@pytest.mark.parametrize(("notify", "tolerance"), [(True, 0.05), (False, 0.25)])
@pytest.mark.slow
async def test_a_shadow_costs_what_its_policy_costs_live(scene, notify, tolerance):
    live = await Live.open(scene, Workload(keys=20, rate=25, duration=120, slowest=0.05))
    proxy, seen = await live.add(
        'policy = "lfu"\nshadow = ["ttl:ttl=3"]'
        if notify
        else 'policy = "ttl:ttl=1"\nshadow = ["ttl:ttl=3"]',
        notify,
    )
    _, real = await live.add('policy = "ttl:ttl=3"')
    await live.run()
    assert await proxy.metric("shadow_requests_total", role="shadow") == pytest.approx(
        seen.requests, abs=1
    )
    assert await proxy.metric("shadow_cost_total", role="shadow") == pytest.approx(
        real.cost(Costs()), rel=tolerance
    )
    assert await proxy.metric("shadow_cost_total", role="live") == pytest.approx(
        seen.cost(Costs()), rel=tolerance
    )
    assert await proxy.metric("origin_requests_total") == seen.origin_requests
    assert await proxy.metric("shadow_exact") == notify


async def test_heavy_traffic_narrows_the_sample_and_quiet_widens_it(scene):
    proxy = await scene.proxy('shadow = ["palap"]')
    await proxy.get()
    async with await proxy.connect() as client:
        client.writer.write(b"GET / HTTP/1.1\r\nHost: site.test\r\n\r\n" * 20_000)
        for _ in range(20_000):
            await client.reader.readuntil(b"v1")
    await proxy.settle()
    assert (narrow := await proxy.metric("shadow_sample_ratio")) < 1
    scene.clock.advance(601)
    await proxy.settle()
    assert await proxy.metric("shadow_sample_ratio") > narrow
    await proxy.reload("")
    assert await proxy.metric("shadow_sample_ratio") == 0
