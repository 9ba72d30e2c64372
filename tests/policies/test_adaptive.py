"""`adaptive` on generated traffic. The full comparison is benchmarks/adaptive.py."""

import pytest

from freshcache import Costs
from freshcache.plugins import load_policy
from freshcache.replay.hindsight import Hindsight
from freshcache.replay.run import Run
from freshcache.replay.virtual import Setup
from freshcache.replay.workload import Workload
from scene import CACHED, reply

SHAPE = {"keys": 150, "rate": 25, "duration": 1600, "slowest": 1e-3, "fastest": 0.5}


def played(events, setup, spec="adaptive", scored_from=800):
    run = Run(load_policy(spec), setup, 0, scored_from)
    run.feed(events)
    return run


@pytest.mark.parametrize(
    ("kind", "preset", "signals"),
    [
        ("poisson", "origin-load", "validators"),
        ("poisson", "paper", "validators"),
        ("shifting", "balanced", "validators"),
        ("bursts", "balanced", "version"),
    ],
)
def test_beats_the_best_ttl(kind, preset, signals):
    events, setup = (
        list(Workload(name=kind, **SHAPE).events()),
        Setup(Costs.preset(preset), signals),
    )
    best = min(
        s.cost(setup.costs)
        for scores in Hindsight(events, setup, 800).ttl_curve().values()
        for s in scores
    )
    assert played(events, setup).score.cost(setup.costs) < 0.87 * best


@pytest.mark.slow
def test_the_time_scale_does_not_matter():
    events = list(Workload(**SHAPE).events())
    weeks = [(time * 5000, *rest) for time, *rest in events]
    costs = [
        played(trace, Setup(), scored_from=middle).score.cost(Costs())
        for trace, middle in ((events, 800), (weeks, 4e6))
    ]
    assert costs[0] == pytest.approx(costs[1], rel=0.04)


@pytest.mark.parametrize("kind", ["poisson", "bursts"])
@pytest.mark.parametrize(
    ("preset", "most"), [("origin-load", 1.02), ("balanced", 1.02), ("paper", 0.5)]
)
@pytest.mark.slow
def test_with_notifications_it_is_no_worse_than_purging(kind, preset, most):
    events, setup = (
        list(Workload(name=kind, **SHAPE).events()),
        Setup(Costs.preset(preset), "notify"),
    )
    ours, purging = (
        played(events, setup, spec).score.cost(setup.costs) for spec in ("adaptive", "lru")
    )
    assert ours <= most * purging


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.slow
def test_with_notifications_it_beats_the_best_ttl_on_seldom_read_keys(seed):
    workload, setup = Workload(name="waves", seed=seed), Setup(Costs.preset("paper"), "notify")
    events = list(workload.events())
    middle = events[-1][0] / 2
    curve = Hindsight(events, setup, middle).ttl_curve()
    best = min(score.cost(setup.costs) for scores in curve.values() for score in scores)
    assert played(events, setup, scored_from=middle).score.cost(setup.costs) < best


@pytest.mark.parametrize("arriving", [0, 2, 1], ids=["stops", "loses-half", "repeats"])
def test_a_faulty_feed_is_judged_rightly_and_worked_around(arriving):
    events = list(Workload(**SHAPE).events())
    run = played([e for e in events if e[0] < 400], Setup(signals="notify"))
    (cache,) = run.caches
    assert cache.scope.learner.feed.healthy
    notify, count = cache.notify, iter(range(10**9))

    def faulty(key, now):
        if arriving and next(count) % arriving == 0:
            notify(key, now)
            notify(key, now)

    cache.notify = faulty
    run.feed(e for e in events if e[0] >= 400)
    assert cache.scope.learner.feed.healthy == (arriving == 1)
    assert run.score.cost(Costs()) < 1.1 * played(events, Setup(signals="version")).score.cost(
        Costs()
    )


def test_it_stops_refreshing_a_key_that_nobody_asks_for():
    busy = list(Workload(keys=1, rate=20, duration=200, slowest=0.5, fastest=0.5).events())
    run = played(busy, Setup(Costs.preset("paper")), scored_from=0)
    during = run.score.checks
    run.feed((200.0 + second, True, "0", 1) for second in range(20_000))
    assert during > 100 and run.score.checks - during < 50
    assert run.caches[0].stored["0"].refresh_at == float("inf")


@pytest.mark.slow
def test_it_resists_scans():
    events = list(
        Workload(name="scans", **SHAPE | {"keys": 1000, "slowest": 1e-6, "fastest": 1e-6}).events()
    )
    ours, s3fifo, lru = (
        played(events, Setup(max_items=50), spec).score.hits
        for spec in ("adaptive", "s3fifo", "lru")
    )
    assert ours > 0.98 * s3fifo > lru


@pytest.mark.parametrize("target", [0.02, 0.1])
@pytest.mark.slow
def test_a_target_share_of_outdated_responses_is_held(target):
    score = played(
        Workload(**SHAPE | {"rate": 50}).events(), Setup(), f"adaptive:target_outdated={target}"
    ).score
    assert score.outdated / score.requests == pytest.approx(target, rel=0.25)


@pytest.mark.parametrize(
    ("budget", "ceiling", "met"), [(3, 1e9, True), (15, 1e9, True), (3, 2, False)]
)
def test_an_origin_budget_is_held_unless_the_ceiling_forbids(budget, ceiling, met):
    run = played(
        Workload(**SHAPE).events(),
        Setup(max_staleness=ceiling),
        f"adaptive:origin_budget={budget}/s",
    )
    assert (run.score.origin_requests / 800 == pytest.approx(budget, rel=0.1)) == met
    assert (run.caches[0].scope.goal_ratio < 1.25) == met


async def test_a_goal_that_cannot_be_met_shows_in_the_metrics(scene):
    proxy = await scene.proxy('max_staleness = "100ms"\npolicy = "adaptive:origin_budget=1/s"')
    for _ in range(100):
        await proxy.get()
        scene.clock.advance(0.2)
        await proxy.worker.housekeep()
    assert await proxy.metric("goal_unmet", route="default") == 1


async def test_under_the_origins_lifetime_it_only_pre_empts_and_only_for_busy_keys(scene):
    scene.origin.answer = reply("page", CACHED)
    proxy = await scene.proxy()
    await proxy.get("/rare")
    responses = []
    for _ in range(200):
        responses.append(await proxy.get("/busy"))
        scene.clock.advance(1)
        await proxy.settle()
    assert all(response.hit and int(response["Age"]) < 60 for response in responses[1:])
    assert not (await proxy.get("/rare")).hit and scene.origin.count <= 7


async def test_under_the_origins_lifetime_a_check_never_sets_off_the_next(scene):
    scene.origin.answer = lambda seen: reply(f"v{min(seen.number, 8)}", CACHED)
    proxy = await scene.proxy('costs = "paper,stale=5"')
    for _ in range(30):
        await proxy.get("/", "Cache-Control: no-cache")
        scene.clock.advance(0.5)
    before = scene.origin.count
    for _ in range(20):
        scene.clock.advance(0.1)
        await proxy.settle()
    assert scene.origin.count <= before + 1
