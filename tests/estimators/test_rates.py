"""The estimators converge on known rates and follow a change of rate."""

import random
import statistics

import numpy as np
import pytest

from freshcache.engine.learner import Estimators
from freshcache.engine.table import KeyTable
from freshcache.plugins import load_policy
from freshcache.replay.run import Run
from freshcache.replay.virtual import Setup
from freshcache.replay.workload import Workload

KEYS = 30


def phase(request_rate, update_rate, start, duration):
    shape = {
        "keys": KEYS,
        "zipf": 0,
        "rate": request_rate * KEYS,
        "slowest": update_rate,
        "fastest": update_rate,
    }
    return [
        (start + time, *rest)
        for time, *rest in Workload(**shape, duration=duration, seed=int(start)).events()
    ]


def estimates(run, now):
    scope = run.caches[0].scope
    slots = range(1, KEYS + 1)
    requests = statistics.median(scope.learner.request_rate(slot, now) for slot in slots)
    return requests, statistics.median(map(scope.learner.update_rate, slots))


@pytest.mark.parametrize("scale", [0.2, 50_000])
@pytest.mark.parametrize(
    ("signals", "last_modified"),
    [("notify", True), ("version", False), ("validators", True), ("validators", False)],
)
@pytest.mark.slow
def test_converges_and_follows_a_change_for_uncached_keys(signals, last_modified, scale):
    setup = Setup(signals=signals, last_modified=last_modified, capacity=0, tracked_keys=100)
    run, start = Run(load_policy("palap"), setup, 0, 0), 0
    for request_rate, update_rate, duration in ((1, 0.1, 800), (6, 2, 250), (0.5, 0.2, 2000)):
        run.feed(phase(request_rate / scale, update_rate / scale, start, duration * scale))
        start += duration * scale
        assert estimates(run, start) == pytest.approx(
            (request_rate / scale, update_rate / scale), rel=0.2
        )


@pytest.mark.parametrize("last_modified", [True, False])
def test_validators_reveal_a_rate_above_the_rate_of_checks(last_modified):
    run = Run(
        load_policy("palap"), Setup(last_modified=last_modified, capacity=0, tracked_keys=100), 0, 0
    )
    run.feed(phase(0.01, 0.03, 0, 100_000))
    assert estimates(run, 100_000)[1] == pytest.approx(
        0.03, rel=0.2
    )  # changes over time would give 0.0075


def test_an_idle_key_cools_down_and_a_surge_is_caught_at_once():
    plugin = Estimators.load().request
    estimator = plugin.cls(plugin.options, KeyTable(4))
    for hour in range(100):
        estimator.observe(1, 1, hour * 3600.0)
    for tenth in range(150):
        estimator.observe(1, 1, 360_000 + tenth / 10)
    assert estimator.rate(1, 360_015) > 2
    assert estimator.rate(1, 363_600) < 0.01


@pytest.mark.slow
def test_bursts_raise_the_forecast_after_a_change():
    run = Run(load_policy("palap"), Setup(signals="version", capacity=0, tracked_keys=100), 0, 0)
    run.feed(
        Workload(
            name="bursts", keys=KEYS, zipf=0, rate=3, slowest=1e-3, fastest=1e-3, duration=30_000
        ).events()
    )
    updates = run.caches[0].scope.learner.updates
    updates.observe(1, 3000, 0, None)
    quiet = updates.forecast(1)
    updates.observe(1, 10, 1, 2)
    assert updates.forecast(1) > 5 * quiet


def test_the_vector_forms_agree_with_the_single_ones():
    run = Run(load_policy("palap"), Setup(capacity=0, tracked_keys=500), 0, 0)
    run.feed(Workload(keys=400, rate=10, duration=500).events())
    learner, slots = run.caches[0].scope.learner, np.arange(1, 300)
    assert learner.requests.rates(slots, 500) == pytest.approx(
        [learner.request_rate(s, 500) for s in range(1, 300)]
    )
    assert learner.updates.rates(slots) == pytest.approx(
        [learner.update_rate(s) for s in range(1, 300)]
    )


def test_service_times():
    plugin, rng = Estimators.load().service, random.Random(0)
    estimator = plugin.cls(plugin.options, KeyTable(1))
    for miss_rate in (50, 5):
        for _ in range(1500):
            estimator.observe(True, rng.expovariate(9000))
            estimator.observe(False, rng.expovariate(miss_rate))
        assert estimator.rates() == pytest.approx((9000, miss_rate), rel=0.15)


def test_no_key_is_forecast_quieter_than_the_quiet_keys_have_been_together():
    plugin, rng = Estimators.load().update, random.Random(0)
    table = KeyTable(200)
    estimator, updates = plugin.cls(plugin.options, table), 0
    for _ in range(50):
        for slot in range(1, 201):
            burst = 40 * (rng.random() < 0.005)
            estimator.observe(slot, 1000, burst, None)
            updates += burst
    restarted = plugin.cls(plugin.options, table)
    restarted.load(estimator.dump())
    for each in (estimator, restarted):
        assert min(map(each.forecast, range(1, 201))) > 0.3 * updates / (200 * 50 * 1000)


def test_busy_keys_do_not_raise_the_forecast_of_keys_that_never_change():
    plugin = Estimators.load().update
    estimator = plugin.cls(plugin.options, KeyTable(20))
    for _ in range(100):
        for slot in range(1, 21):
            estimator.observe(slot, 10, 10 * (slot > 1), None)
    assert estimator.forecast(1) < 0.005
