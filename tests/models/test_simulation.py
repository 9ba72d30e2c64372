"""The closed-form costs against event simulations that share no code with the engine."""

import numpy as np
import pytest

from freshcache import Costs
from freshcache.models import delta, load_split, multicast, palap, per_key

R, RATE, SPAN, COSTS = 3.0, 1.0, 30_000, Costs(1, 0.2, 0.3, 0.1)


def events(**rates):
    rng, total = np.random.default_rng(0), sum(rates.values())
    count = rng.poisson(total * SPAN)
    kinds = rng.choice(list(rates), count, p=np.array(list(rates.values())) / total)
    return list(zip(np.sort(rng.uniform(0, SPAN, count)).tolist(), kinds.tolist(), strict=True))


def simulated(stream, act, costs=COSTS):
    """Cost per second. `act(kind, age, behind)` may answer "fetch" or "check"."""
    cost = behind = confirmed = 0
    for time, kind in stream:
        behind += kind == "update"
        action = act(kind, time - confirmed, behind)
        if kind == "get" and action != "fetch":
            cost += costs.stale * behind
        if action:
            cost += costs.fetch if action == "fetch" else costs.check + costs.update * (behind > 0)
            behind, confirmed = 0, time
    return pytest.approx(cost / SPAN, rel=0.03)


def test_delta():
    best = delta.solve(R, RATE, COSTS)
    assert best.cost == simulated(
        events(get=R, update=RATE, check=best.check_rate),
        lambda kind, *_: kind == "check" and "check",
    )


def test_replicas_that_overhear():
    for best in (
        multicast.solve(R, RATE, COSTS, 4),
        load_split.place(R, RATE, COSTS, [5, 2, 1]),
        load_split.solve(R, RATE, COSTS),
    ):
        share = (best.holders[0] @ best.loads) if hasattr(best, "holders") else best.shares[0]
        stream = events(get=R * share, miss=R * (1 - share), update=RATE)
        assert best.cost == simulated(stream, lambda kind, *_: kind == "miss" and "fetch")


def test_palap_with_instant_service():
    purging = simulated(
        events(get=R, update=RATE), lambda kind, _, behind: kind == "get" and behind and "fetch"
    )
    assert R - palap.hit_rate(R, RATE, 1e9, 1e9) == purging


@pytest.mark.parametrize(
    ("way", "rule"),
    [
        (
            per_key.revalidate,
            lambda limit, kind, age, behind: kind == "get" and age >= limit and "fetch",
        ),
        (
            per_key.check_on_request,
            lambda limit, kind, age, behind: kind == "get" and age >= limit and "check",
        ),
        (per_key.refresh_when_behind, lambda limit, kind, age, behind: behind >= limit and "check"),
        (
            per_key.refetch_when_behind,
            lambda limit, kind, age, behind: kind == "get" and behind >= limit and "fetch",
        ),
    ],
)
def test_ways_to_keep_a_key(way, rule):
    cost, setting = way(R, RATE, COSTS)
    assert cost == simulated(events(get=R, update=RATE), lambda *event: rule(setting, *event))


def test_a_check_that_a_request_starts_is_never_underpriced():
    cost, limit = per_key.check_when_behind(R, RATE, COSTS)
    real = simulated(
        events(get=R, update=RATE),
        lambda kind, age, behind: kind == "get" and behind >= limit and "check",
    ).expected
    assert real <= cost <= real + COSTS.stale * RATE


def test_periodic_checks():
    cost, period = per_key.check_periodically(R, RATE, COSTS)
    stream = sorted(
        events(get=R, update=RATE)
        + [(time, "check") for time in np.arange(0, SPAN, period).tolist()]
    )
    assert cost == simulated(stream, lambda kind, *_: kind == "check" and "check")
