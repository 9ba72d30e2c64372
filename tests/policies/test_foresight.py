"""`adaptive` on changes that do not follow the clock at random, and under a ceiling."""

import pytest

from freshcache import Costs
from freshcache.plugins import load_policy
from freshcache.replay.hindsight import Hindsight
from freshcache.replay.run import Run
from freshcache.replay.virtual import Setup
from freshcache.replay.workload import Workload

LOAD = Setup(Costs.preset("origin-load"))


def cost(spec, events, setup, since):
    run = Run(load_policy(spec), setup, 0, since)
    run.feed(events)
    return run.score.cost(setup.costs)


def against_the_best_ttl(events, since):
    curve = Hindsight(events, LOAD, since).ttl_curve()
    return cost("adaptive", events, LOAD, since) / min(
        s.cost(LOAD.costs) for scores in curve.values() for s in scores
    )


@pytest.mark.parametrize(
    ("shape", "most"),
    [
        ({"name": "timetable", "keys": 60, "rate": 2}, 0.55),
        ({"name": "grouped", "keys": 150, "groups": 3, "rate": 5}, 0.62),
        ({"name": "deploys", "keys": 100, "rate": 4}, 0.8),
        ({"name": "readers", "keys": 400, "rate": 0.002}, 0.9),
        ({"name": "waves"}, 1.05),
        ({"name": "daily", "keys": 6, "rate": 0.015}, 0.9),
    ],
    ids=lambda value: value["name"] if isinstance(value, dict) else "",
)
def test_it_finds_the_pattern(shape, most):
    workload = Workload(**shape, seed=7)
    assert against_the_best_ttl(list(workload.events()), workload.duration / 2) < most


@pytest.mark.parametrize("seed", range(3))
def test_the_first_minutes_cost_no_more_than_the_best_ttl(seed):
    """All keys are alike, so one TTL is right and there is nothing to learn but its value."""
    events = list(
        Workload(
            keys=200, zipf=0, rate=40, duration=180, slowest=0.02, fastest=0.02, seed=seed
        ).events()
    )
    assert against_the_best_ttl(events, 0) < 1.1


def test_it_lets_go_of_a_timetable_that_has_ended():
    shape = {"keys": 60, "rate": 3, "duration": 5000, "slowest": 1 / 900, "fastest": 1 / 60}
    events = list(Workload(name="timetable", **shape).events())
    events += [(5000 + time, *rest) for time, *rest in Workload(**shape, seed=1).events()]
    assert against_the_best_ttl(events, 7000) < 1.05


@pytest.mark.parametrize("preset", ["balanced", "paper"])
def test_under_a_ceiling_it_does_not_check_for_waves_that_are_over(preset):
    workload = Workload(name="waves", seed=7)
    events, setup = list(workload.events()), Setup(Costs.preset(preset), max_staleness=300)
    ours, plain = (
        cost(spec, events, setup, workload.duration / 2) for spec in ("adaptive", "ttl:ttl=300")
    )
    assert ours < 1.02 * plain


@pytest.mark.parametrize("signals", ["notify", "purge"])
def test_a_feed_is_not_taken_for_one_deploy_after_another(signals):
    run = Run(load_policy("adaptive"), Setup(signals=signals), 0, 0)
    run.feed(Workload(keys=300, rate=20, duration=200).events())
    assert run.caches[0].scope.learner.updates.upheavals == 0
