"""Periods in the dates of a key's changes."""

import numpy as np
import pytest
from forecasts.watch import START, Watch, footprint

from freshcache.estimators.forecasts.timetables import Rhythm, Timetables, find_period


def every(period):
    return {"keys": 20, "rate": 0.5, "slowest": 1 / period, "fastest": 1 / period}


def follows(period):
    return lambda outlook: outlook.timetable and abs(outlook.timetable.period / period - 1) < 0.01


@pytest.mark.parametrize(
    "times",
    [
        [0, 300, 600, 900, 1200, 1500],
        [2, 300, 604, 901, 1203, 1500],
        [0, 600, 1500, 2100, 3600, 4500],
        [0, 300, 417, 600, 900, 1200, 1500, 1800],
    ],
    ids=["exact", "late", "never two in a row", "one stray"],
)
def test_the_period_of_some_dates(times):
    assert find_period(times).period == pytest.approx(300, abs=1)


def test_a_period_near_the_rounding_of_dates_is_not_looked_for():
    assert find_period(list(range(0, 48, 4))) is None


@pytest.mark.parametrize("seed", range(3))
def test_it_foretells_the_next_change(seed):
    watch = Watch().run("timetable", **every(300), duration=6000, seed=seed)
    assert watch.share(follows(300)) >= 0.95
    for key, modified in watch.modified.items():
        if table := watch.outlook(key).timetable:
            due = table.due_after(watch.now)
            assert abs((due - modified + 150) % 300 - 150) < 10 and table.chance > 0.6
            assert -table.slack <= due - watch.now <= 300


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("gap", "ttl"), [(300, 0), (300, 120), (2, 120)])
def test_poisson_updates_have_none_even_if_our_checks_are_regular(gap, ttl, seed):
    watch, shares = Watch(ttl), []
    for part in range(5):
        watch.run("poisson", **every(gap) | {"rate": 2}, duration=900, seed=5 * seed + part)
        shares.append(watch.share(lambda outlook: outlook.timetable))
    assert np.mean(shares) <= 0.03


def test_it_follows_a_new_timetable_and_lets_go_of_one_that_ends():
    watch = Watch().run("timetable", **every(300), duration=6000)
    assert watch.run("timetable", **every(470), duration=8000).share(follows(470)) >= 0.9
    assert watch.run("poisson", **every(470), duration=8000).share(lambda o: o.timetable) <= 0.05


def test_a_key_that_stops_changing_is_expected_to_less_and_less():
    watch = Watch().run("timetable", **every(300), duration=6000)
    watch.run("poisson", **every(1e12), duration=30_000)
    assert max(outlook.foreseen_rate for outlook in watch.outlooks()) < 0.1 / 300


def test_memory_does_not_grow_with_the_changes():
    timetables, rhythm, sizes = Timetables(), Rhythm(), []
    for at in (START + 300 * np.arange(200)).tolist():
        timetables.learn(rhythm, at - 100, at + 200, at)
        sizes.append(footprint([timetables, rhythm]))
    assert timetables.of(rhythm).period == 300 and sizes[-1] == sizes[20]
