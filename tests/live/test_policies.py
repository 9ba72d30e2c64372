"""The papers' claims and the cost metric, against the mock origin."""

import pytest

from freshcache import Costs
from freshcache.replay.workload import Workload
from scene.live import Live


@pytest.mark.slow
async def test_delta_costs_less_than_most_popular_where_updates_outpace_requests(scene):
    live = await Live.open(
        scene, Workload(keys=40, rate=20, duration=150, zipf=1.2, slowest=1, fastest=50)
    )
    config = 'costs = "paper"\nmax_items = 30\npolicy = "{}"'
    seen = [await live.add(config.format(policy)) for policy in ("delta", "most-popular")]
    await live.run()
    delta, popular = (visitor.cost(Costs.preset("paper")) for _, visitor in seen)
    assert delta < 0.95 * popular
    for (proxy, _), cost in zip(seen, (delta, popular), strict=True):
        assert await proxy.metric("cost_total") == pytest.approx(cost, rel=0.1)


@pytest.mark.slow
async def test_palap_hits_more_than_most_popular_under_flat_popularity(scene):
    live = await Live.open(
        scene, Workload(keys=50, rate=50, duration=50, zipf=0.01, slowest=0.1, fastest=30)
    )
    config = 'max_items = 10\npolicy = "{}"'
    (_, palap), (_, popular) = [
        await live.add(config.format(name), notify=True) for name in ("palap", "most-popular")
    ]
    await live.run()
    assert palap.hits > 1.5 * popular.hits
    assert palap.outdated == 0


@pytest.mark.parametrize(
    ("notify", "header", "accuracy"),
    [
        (True, "X-Version", "exact"),
        (False, "X-Version", "estimated"),
        (False, "X-Absent", "estimated"),
    ],
)
async def test_metrics_agree_with_what_the_client_saw(scene, notify, header, accuracy):
    live = await Live.open(scene, Workload(keys=20, rate=30, duration=150, slowest=0.05, fastest=1))
    proxy, seen = await live.add(f'policy = "ttl:ttl=2"\nversion_header = "{header}"', notify)
    await live.run()
    assert await proxy.metric("cost_total") == pytest.approx(seen.cost(Costs()), rel=0.1)
    assert await proxy.metric("outdated_responses_total", accuracy=accuracy) == pytest.approx(
        seen.outdated, rel=0.12
    )
    assert await proxy.metric("origin_requests_total") == seen.origin_requests
    assert (
        await proxy.metric("requests_total", outcome="hit")
        == seen.hits
        == await proxy.metric("served_age_seconds_count")
    )
    assert await proxy.metric("route_info", staleness=accuracy) == 1
