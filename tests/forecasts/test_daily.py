"""A key's hours of the day."""

import numpy as np
import pytest
from forecasts.watch import footprint

from freshcache.estimators.forecasts.daily import Day, spread
from freshcache.outlook import DAY

HOUR = 3600


def live(day, hours, days, first=0, seed=0):
    """About 24 changes a day, all within `hours`, and a check every ten minutes."""
    rng = np.random.default_rng(seed)
    for start in range(first * 86_400, (first + days) * 86_400, 600):
        changes = rng.poisson(4 / len(hours)) if start // HOUR % 24 in hours else 0
        last = start + rng.uniform(0, 600, changes).max(initial=0)
        day.learn(last, start + 600, changes > 0)
    return day


def test_a_span_is_split_by_hour_across_midnight_and_whole_days():
    assert spread(23.5 * HOUR, 25.25 * HOUR) == [(23, 1800), (0, 3600), (1, 900)]
    assert spread(0, 2 * DAY + 60) == [*((hour, 7200) for hour in range(24)), (0, 60)]
    assert spread(5, 5) == []


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_working_hours(seed):
    day = live(Day(), range(9, 17), 10, seed=seed)
    assert min(day.hours[10:16]) > 2 and max(day.hours[:8] + day.hours[18:]) < 0.1
    assert day.foretells(9 * HOUR, 17 * HOUR) == pytest.approx(24, rel=0.25)
    assert day.foretells(18 * HOUR, 32 * HOUR) < 1


@pytest.mark.parametrize("seed", range(3))
def test_poisson_updates_have_no_hours(seed):
    assert live(Day(), range(24), 20, seed=seed).hours == pytest.approx([1] * 24, abs=0.5)


def test_it_says_nothing_of_hours_on_the_first_day():
    assert live(Day(), range(9, 17), 1).hours is None


def test_it_follows_a_move_to_the_night_in_the_same_memory():
    day = live(Day(), range(9, 17), 30)
    size = footprint(day)
    live(day, range(8), 45, first=30)
    assert min(day.hours[1:7]) > 2 and max(day.hours[10:16]) < 0.3
    assert footprint(day) == size
