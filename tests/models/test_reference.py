"""Values from an independent implementation of the papers' models."""

import numpy as np
import pytest

from freshcache import Costs
from freshcache.models import delta, equal_split, load_split, multicast, palap, per_key, schedule
from freshcache.replay.workload import Workload, zipf

N = 10**6
PAPER = Costs.preset("paper")
RANK = np.arange(1, N + 1.0)


@pytest.mark.parametrize(
    ("scale", "baseline", "cost", "keys", "rate"),
    [(10, 7.8266, 4.2368, 38, 0.1071), (1, 3.0330, 2.5325, 85, 0.0819)],
)
def test_delta(scale, baseline, cost, keys, rate):
    given = 5 * zipf(N, 1.2), scale / RANK**1.2, PAPER
    as_written = delta.solve(*given, max_items=500, sweep=False)
    found = (
        delta.most_popular(*given, max_items=500).cost,
        as_written.cost,
        len(as_written.cached),
        as_written.check_rate,
    )
    assert found == pytest.approx((baseline, cost, keys, rate), abs=1e-4)
    assert delta.solve(*given, max_items=500).cost <= as_written.cost


@pytest.mark.parametrize(
    ("caches", "baseline", "cost", "replicas"),
    [(10, 47.668, 41.285, [9, 1]), (50, 246.865, 204.287, [48, 2])],
)
def test_multicast(caches, baseline, cost, replicas):
    given = 5 * caches * zipf(N, 1.2), 1 / RANK**1.2, PAPER, caches
    best = multicast.solve(*given, max_items=1)
    assert (multicast.most_popular(*given, max_items=1).cost, best.cost) == pytest.approx(
        (baseline, cost), abs=1e-3
    )
    assert best.replicas.tolist() == replicas


@pytest.mark.parametrize(
    ("exponent", "keys", "optimum", "equal"),
    [(1.2, 302, 2.302692, 2.302712), (2, 55, 0.506282, 0.506339), (3, 16, 0.265097, 0.401045)],
)
def test_load_split_and_equal_split(exponent, keys, optimum, equal):
    given = 5 * zipf(N, exponent), 0.1, Costs(fetch=1, stale=0.01)
    best = load_split.solve(*given)
    found = len(best.cached), best.cost, equal_split.cost(*given, keys + 1), best.loads.sum()
    assert found == pytest.approx((keys, optimum, equal, 1), abs=1e-6)


def test_palap_index_and_capacity():
    assert [palap.hit_rate(2.0, 1.0), palap.hit_rate(8.0, 100.0)] == pytest.approx(
        [1.33360, 0.62447], abs=1e-5
    )
    assert [palap.service_capacity(0.0), palap.service_capacity(1e12)] == pytest.approx(
        [4546, 1225]
    )
    beyond = palap.hit_probability(np.geomspace(1, 1e8, 50), np.full(50, 100.0))
    assert np.all(np.diff(beyond) > 0) and beyond[-1] <= 1


@pytest.mark.parametrize(("exponent", "gain"), [(0.01, 2.4), (0.56, 1.2), (1.2, 1.02)])
def test_palap_against_most_popular(exponent, gain):
    draws = np.random.default_rng(0).choice([1, 10, 100], (200, 100))
    best, popular = (
        sum(
            palap.solve(
                100 * zipf(100, exponent), updates, max_items=20, by_popularity=flag
            ).hit_rate
            for updates in draws
        )
        for flag in (False, True)
    )
    assert best / popular == pytest.approx(gain, rel=0.05)


@pytest.mark.parametrize(
    ("preset", "notified", "cost"),
    [
        ("paper", False, 0.067),
        ("origin-load", False, 0.378),
        ("balanced", False, 0.292),
        ("paper", True, 0.060),
    ],
)
def test_known_rates_optimum_of_the_poisson_workload(preset, notified, cost):
    """The reference is one draw of the update rates, so it must lie among ours."""
    found = [
        per_key.optimum(
            w.request_rates(), w.update_rates(), Costs.preset(preset), notified=notified
        )
        / 200
        for w in (Workload(seed=s) for s in range(8))
    ]
    assert min(found) * 0.97 < cost < max(found) * 1.03


def test_schedule_is_within_one_percent_of_its_bound_at_the_papers_size():
    problem = schedule.paper_instance()
    best = schedule.solve(problem)
    assert best.lower_bound <= best.cost <= 1.01 * best.lower_bound
    assert best.cost < min(problem.cost(schedule.pba(problem)), problem.cost(schedule.rba(problem)))
