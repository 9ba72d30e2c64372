"""`origin-time` costs: round trips are priced by how long they take."""

import json
import random
from dataclasses import replace

import pytest
from click.testing import CliRunner

from freshcache import Costs
from freshcache.cli import main
from freshcache.costs import parse_costs
from freshcache.engine.table import KeyTable
from freshcache.engine.timing import OriginTimes
from freshcache.plugins import load_policy
from freshcache.replay.hindsight import Hindsight
from freshcache.replay.run import Run
from freshcache.replay.virtual import Setup
from freshcache.replay.workload import Workload
from scene import reply

TIMED = Setup(Costs.preset("origin-time"))
WORKLOAD = Workload(
    keys=60, zipf=0.3, rate=30, duration=600, slowest=0.005, fastest=0.1, origin_time=0.1
)
EVENTS = list(WORKLOAD.events())
SECONDS = {str(key): seconds for key, seconds in enumerate(WORKLOAD.origin_times().tolist())}


def played(spec, setup, seconds=SECONDS, events=EVENTS):
    run = Run(load_policy(spec), setup, 0, 300)
    run.truth.seconds = dict(seconds)
    run.feed(events)
    return run


def test_prices_that_are_changed_stay_by_the_second():
    costs = parse_costs("origin-time,stale=2")
    assert costs.timed and costs.per_round_trip(0.5) == Costs(0.5, 0.5, 0, 2)
    assert not parse_costs("origin-load,stale=2").timed


def test_a_slowdown_of_some_keys_is_expected_of_all():
    times, rng = OriginTimes(KeyTable(100)), random.Random(0)
    for _ in range(1000):
        slot = rng.randrange(1, 21)
        times.observe(slot, slot / 100, unchanged=False)
        times.observe(slot, slot / 1000, unchanged=True)
    assert times.of(20) == pytest.approx((0.2, 0.02))
    for _ in range(100):
        slot = rng.randrange(1, 20)
        times.observe(slot, 5 * slot / 100, unchanged=False)
    assert 0.5 < times.of(20)[0] < 1.1
    full, unchanged = times.of(99)
    assert unchanged == pytest.approx(full / 10)


@pytest.mark.slow
def test_the_same_outdated_share_takes_fewer_origin_seconds():
    events = list(WORKLOAD.model_copy(update={"duration": 2000}).events())
    ours, plain = (
        played("adaptive:target_outdated=5%", setup, events=events).score
        for setup in (TIMED, Setup(Costs.preset("origin-load")))
    )
    assert ours.outdated == pytest.approx(plain.outdated, rel=0.15)
    assert ours.origin_seconds < 0.85 * plain.origin_seconds


def test_quick_304s_are_used_more_often():
    slow, quick = (
        played("adaptive", replace(TIMED, unchanged_time=share)).score for share in (1, 0.05)
    )
    assert (
        quick.origin_requests > 1.5 * slow.origin_requests and quick.outdated < 0.6 * slow.outdated
    )


def test_a_budget_counts_in_origin_seconds():
    run = played("adaptive:origin_budget=0.5/s", TIMED)
    assert run.score.origin_seconds / 300 == pytest.approx(0.5, rel=0.15)


@pytest.mark.parametrize(("ceiling", "least", "most"), [(1e9, 0.15, 0.45), (1, 0.9, 1.1)])
def test_lifetimes_stretch_when_the_origin_slows_down_but_not_past_the_ceiling(
    ceiling, least, most
):
    setup, usual = replace(TIMED, max_staleness=ceiling), dict.fromkeys(SECONDS, 0.1)
    run = played("adaptive", setup, usual, [e for e in EVENTS if e[0] < 300])
    run.truth.seconds = dict.fromkeys(SECONDS, 1.6)
    run.feed(e for e in EVENTS if e[0] >= 300)
    assert (
        least
        < run.score.origin_requests / played("adaptive", setup, usual).score.origin_requests
        < most
    )


def test_hindsight_counts_the_seconds_that_a_replay_does():
    setup = replace(TIMED, unchanged_time=0.3)
    hindsight = Hindsight(EVENTS, setup, 300, SECONDS)
    found, replayed = hindsight.ttl_scores(4)[1], played("ttl:ttl=4,swr=4", setup).score
    assert (found.fetch_seconds, found.check_seconds) == pytest.approx(
        (replayed.fetch_seconds, replayed.check_seconds)
    )
    assert 0 < hindsight.lower_bound() < played("adaptive", setup).score.cost(setup.costs)


def test_a_trace_gives_origin_times(tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text(
        "time;op;key;size;Origin_Time\n0;get;a;1;0,5\n1;get;b;1;2\n2;get;a;1;\n3;get;a;1;1,5\n4;get;a;1;-3\n"
    )
    result = CliRunner().invoke(
        main, ["replay", str(trace), "--policy", "ttl:ttl=0", "--costs", "origin-time", "--json"]
    )
    answer = json.loads(result.stdout)
    assert (
        answer["results"][0]["origin_seconds"]
        == 4.5
        == 4 * answer["results"][0]["cost_per_request"]
    )
    assert "line 6: origin_time must be in seconds" in answer["notes"][0]


async def test_the_proxy_keeps_a_slow_page_longer(scene):
    def answer(seen):
        scene.clock.advance(2 if seen.target == "/slow" else 0.005)
        return reply(f"version {int(scene.clock.now) // 40}")

    scene.origin.answer = answer
    # One round trip at a time: on a shared clock, one that overlaps a slow one is slow too.
    proxy = await scene.proxy(
        'max_staleness = "1h"\ncosts = "origin-time"\n[limits]\nrefreshes = 1'
    )
    async with await proxy.connect() as client:
        for _ in range(300):
            scene.clock.advance(1)
            for target in ("/slow", "/quick"):
                await client.request("GET", target)
                await proxy.settle()
    slow, quick = (
        sum(seen.target == target for seen in scene.origin.seen) for target in ("/slow", "/quick")
    )
    assert quick > 5 * slow
    assert (await proxy.explain("/slow"))["origin_time"] == pytest.approx(2, rel=0.01)


async def test_origin_seconds_are_the_sum_of_the_round_trips(scene):
    def answer(seen):
        scene.clock.advance(float(seen.target[1:]))
        return reply("page")

    scene.origin.answer = answer
    proxy = await scene.proxy('costs = "origin-time"')
    for target in ("/2", "/0.25", "/0.5"):
        await proxy.get(target)
    assert await proxy.metric("origin_seconds_total") == pytest.approx(2.75, abs=0.01)
