"""The size of bursts is read from how recent the dates are that checks find."""

import math

import numpy as np
import pytest
from forecasts.watch import footprint

from freshcache.estimators.forecasts.bursts import Bursts

GAP, RATE = 1000, 1e-3


def check(bursts, size, checks=20_000, seed=0):
    """Bursts begin at `RATE`, with `size` updates a minute apart on average. Checks are regular."""
    rng = np.random.default_rng(seed)
    starts = rng.uniform(0, checks * GAP, round(checks * GAP * RATE))
    later = rng.exponential(60, (len(starts), size)).cumsum(axis=1)
    updates = np.sort(np.append(starts[:, None] + later, -math.inf))
    times = np.arange(1, checks + 1) * GAP
    for ago in (times - np.floor(updates[np.searchsorted(updates, times) - 1])).tolist():
        bursts.learn(GAP, RATE, ago if ago < GAP else math.inf, 1.0)
    return bursts.size


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("size", [1, 4])
def test_it_finds_the_size_and_no_bursts_in_poisson_updates(size, seed):
    assert check(Bursts(), size, seed=seed) == pytest.approx(size, rel=0.3)


def test_it_lets_go_when_the_bursts_end():
    bursts = Bursts()
    assert check(bursts, 5, 3000) > 3
    size = footprint(bursts)
    assert check(bursts, 1, 60_000) < 1.4 and footprint(bursts) == size


def test_checks_that_an_update_set_off_are_no_sign_of_bursts():
    bursts = Bursts()
    for _ in range(1000):
        bursts.learn(GAP, RATE, 1.0, 1.0)
    assert bursts.size == 1


def test_a_date_that_follows_the_clock_does_bounded_harm():
    bursts = Bursts()
    for _ in range(1000):
        bursts.learn(GAP, RATE, 2.0, 1.0)
    assert bursts.size == 10


def test_the_size_is_saved():
    old, new = Bursts(), Bursts()
    check(old, 4, 2000)
    new.load(old.dump())
    assert new.size == pytest.approx(old.size, rel=0.01) and new.size > 2
