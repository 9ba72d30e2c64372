"""Each optimiser against brute force or `milp`, on small seeded cases."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from freshcache import Costs
from freshcache.engine.peers import affinity
from freshcache.models import delta, equal_split, load_split, multicast, palap, per_key, schedule

pytestmark = pytest.mark.parametrize("seed", range(25))


def case(seed, keys):
    rng = np.random.default_rng(seed)
    updates = 10 ** rng.uniform(-2, 1, keys) * (rng.random(keys) > 0.15)
    return 10 ** rng.uniform(-1, 1, keys), updates, Costs(1, *map(float, rng.uniform(0.01, 0.6, 3)))


def subsets(count, most):
    return [list(s) for size in range(most + 1) for s in itertools.combinations(range(count), size)]


def key_cost(requests, updates, share, costs):
    if share > 1 - 1e-9:
        return math.inf if updates else 0
    return requests * costs.fetch * (1 - share) + costs.stale * updates * share / (1 - share)


def test_delta(seed):
    requests, updates, costs = case(seed, 6)
    metrics = np.array(
        [
            delta.metric(requests, updates, rate, costs)
            for rate in [0, *np.geomspace(1e-3, 1e2, 2000)]
        ]
    )
    best = requests.sum() + min(metrics[:, keys].sum(axis=1).min() for keys in subsets(6, 3))
    assert delta.solve(requests, updates, costs, max_items=3).cost == pytest.approx(
        best, rel=1e-4, abs=1e-9
    )
    assert delta.solve(requests, updates, costs, max_items=0).cost == pytest.approx(requests.sum())


def test_palap(seed):
    requests, updates, _ = case(seed, 7)
    best = max(palap.hit_rate(requests[keys], updates[keys]).sum() for keys in subsets(7, 3))
    assert palap.solve(requests, updates, max_items=3).hit_rate == pytest.approx(best)


@pytest.mark.parametrize("slots", [1, 2, math.inf])
def test_multicast_and_equal_split(seed, slots):
    requests, updates, costs = case(seed, 4)
    best = min(
        sum(key_cost(r, u, n / 4, costs) for r, u, n in zip(requests, updates, counts, strict=True))
        for counts in itertools.product(range(5), repeat=4)
        if sum(counts) <= 4 * slots
    )
    found = multicast.solve(requests, updates, costs, 4, max_items=slots)
    assert found.cost == pytest.approx(best) and np.all(found.holders.sum(axis=0) <= slots)
    assert slots < math.inf or equal_split.cost(requests, updates, costs, 4) == pytest.approx(best)


def test_load_split(seed):
    given = requests, updates, costs = case(seed, 8)
    loads = np.random.default_rng(seed).dirichlet(np.ones(5))
    best = sum(
        min(key_cost(r, u, loads[s].sum(), costs) for s in subsets(5, 5))
        for r, u in zip(requests, updates, strict=True)
    )
    assert load_split.place(*given, loads).cost == pytest.approx(best)
    optimum = load_split.solve(*given)
    assert optimum.cost <= best + 1e-9 and load_split.place(
        *given, optimum.loads
    ).cost == pytest.approx(optimum.cost)
    assert (
        load_split.place(*given, load_split.best_loads(*given, 3)).cost
        <= equal_split.cost(*given, 3) + 1e-9
    )


def test_placements_fit_each_cache(seed):
    given, size = case(seed, 60), np.random.default_rng(seed).integers(1, 30, 60).astype(float)
    limits = {"size": size, "capacity": 100, "max_items": 9}
    liking = affinity(np.arange(60, dtype=np.uint64), ("a", "b", "c"))
    for found in (
        multicast.solve(*given, 3, preference=liking, **limits),
        load_split.place(*given, [3, 2, 1], **limits),
    ):
        assert (
            np.all(size[found.cached] @ found.holders <= 100)
            and 0 < found.holders.sum(axis=0).max() <= 9
        )


def test_per_key_settings(seed):
    (r,), (rate,), costs = case(seed, 1)
    rate, grid, m = rate + 0.01, np.geomspace(1e-3, 1e4, 20_000), np.arange(1, 3000)
    fetch, check, update, stale = costs.fetch, costs.check, costs.update, costs.stale
    for way, curve in (
        (per_key.revalidate, (fetch + stale * rate * r * grid**2 / 2) / (grid + 1 / r)),
        (
            per_key.check_periodically,
            (check + update * (1 - np.exp(-rate * grid))) / grid + stale * r * rate * grid / 2,
        ),
        (per_key.refresh_when_behind, rate * (check + update) / m + stale * r * (m - 1) / 2),
        (
            per_key.refetch_when_behind,
            (fetch + stale * r / rate * m * (m - 1) / 2) / (m / rate + 1 / r),
        ),
    ):
        assert way(r, rate, costs).cost == pytest.approx(curve.min(), rel=0.01), way


def exact_schedule(problem):
    """Formulation 5 with constraint 9d. Variable (key, slot, age) says that the copy has that age."""
    keys, slots = problem.demand.shape
    index = np.arange(keys * slots * slots).reshape(keys, slots, slots)
    price, rows, limits = np.zeros(index.size), [], []

    def at_most(limit, *terms):
        rows.append(np.zeros(index.size))
        limits.append(limit)
        for variables, factor in terms:
            rows[-1][variables] += factor

    for key, slot, age in np.ndindex(index.shape):
        saving = problem.hit_cost + problem.age_weight * problem.age_cost(age) - problem.miss_cost
        price[index[key, slot, age]] = (
            problem.demand[key, slot] * saving + (age == 0) * problem.download_cost
        )
        if age:
            at_most(
                0,
                (index[key, slot, age], 1),
                *([(index[key, slot - 1, age - 1], -1)] if slot else []),
            )
    for slot in range(slots):
        at_most(problem.capacity, *((index[key, slot], problem.size[key]) for key in range(keys)))
        for key in range(keys):
            at_most(1, (index[key, slot], 1))
    result = milp(
        price,
        constraints=LinearConstraint(np.array(rows), ub=limits),
        integrality=1,
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 0},
    )
    return result.fun + problem.miss_cost * problem.demand.sum()


def test_schedule(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 6, 7).astype(float) if seed % 2 else np.ones(7)
    ageing = schedule.linear if seed % 3 else lambda age: age**2
    problem = schedule.Problem(
        rng.poisson(2, (7, 5)).astype(float), size, size.sum() // 2, 3, 4, 0.5, 0.6, ageing
    )
    best, exact = schedule.solve(problem), exact_schedule(problem)
    assert best.lower_bound - 1e-6 <= exact <= best.cost + 1e-6 <= 1.1 * exact
    for ages in (best.ages, schedule.pba(problem), schedule.rba(problem)):
        assert np.all(size @ (ages >= 0) <= problem.capacity)
        assert np.all(ages[:, 0] <= 0) and np.all(
            (ages[:, 1:] <= 0) | (ages[:, 1:] == ages[:, :-1] + 1)
        )
