"""The default update estimator as a whole."""

import numpy as np
import pytest
from forecasts.watch import START, Watch, footprint

from freshcache.engine.table import KeyTable
from freshcache.estimators.forecasts import Rivals, rivals
from freshcache.outlook import DAY, Finding

STEADY = {"keys": 30, "rate": 1, "slowest": 0.005, "fastest": 0.005, "duration": 6000}
READERS = {"keys": 100, "rate": 0.002, "wave": 20, "fade": 20_000, "duration": 40 * DAY}


def middle(watch, name):
    return np.median([getattr(outlook, name) for outlook in watch.outlooks()])


@pytest.mark.parametrize("seed", range(3))
def test_poisson_updates_get_their_rate_and_little_else(seed):
    watch = Watch(ttl=60).run("poisson", **STEADY, seed=seed)
    by_readers = middle(watch, "per_request") / 30
    assert middle(watch, "rate") + by_readers == pytest.approx(0.005, rel=0.25)
    assert by_readers < 0.001
    assert watch.share(lambda outlook: outlook.foreseen_rate or outlook.hours) <= 0.04


@pytest.mark.parametrize("seed", range(3))
def test_updates_that_come_with_the_readers_are_put_down_to_them(seed):
    watch = Watch().run("readers", **READERS, seed=seed)
    assert middle(watch, "per_request") == pytest.approx(0.1, rel=0.4)
    assert middle(watch, "rate") < 0.2 * 0.1 * 0.002 / 100


def test_it_lets_go_of_the_readers_when_the_clock_takes_over():
    watch = Watch().run("readers", **READERS)
    watch.run("waves", **READERS | {"duration": 250 * DAY}, slowest=2e-6, fastest=2e-6)
    assert middle(watch, "per_request") < 0.01
    assert middle(watch, "rate") == pytest.approx(2e-6, rel=0.3)


def test_readers_change_old_pages_less():
    watch, rng = Watch(), np.random.default_rng(0)
    for key in range(60):
        for age in np.sort(np.exp(rng.uniform(0, 14, 100))).tolist():
            watch.now = START + key * 2e6 + age
            watch.request(key)
            if rng.random() < (0.3 if age < 1000 else 0.01):
                watch.modified[key] = watch.now + 1e-3
    slot = watch.table.find(60)
    young, old = (watch.rivals.outlook(slot, START + 59 * 2e6 + age) for age in (100, 1e5))
    assert young.per_request > 0.15 > 0.04 > old.per_request


def test_a_daily_cycle_reaches_the_outlook():
    shape = {"keys": 4, "rate": 0.005, "slowest": 2e-4, "fastest": 2e-4, "duration": 15 * DAY}
    for outlook in Watch().run("daily", **shape).outlooks():
        assert max(outlook.hours) > 2 and np.median(outlook.hours) < 0.5
        assert "most often around" in outlook.in_words(0)


def test_what_the_route_has_learned_is_saved():
    watch = Watch().run("readers", **READERS)
    fresh = Rivals(Rivals.Options(), watch.table)
    assert fresh.outlook(1, watch.now).per_request < 0.02
    fresh.load(watch.rivals.dump())
    assert fresh.outlook(1, watch.now).per_request > 0.05
    assert fresh.dump() == watch.rivals.dump()


def change_every(period, estimator, slot, start, times=10):
    for at in range(int(start), int(start) + times * period, period):
        estimator.learn(slot, Finding(at, period, 5, None, period - 10, at - period + 10))


def test_a_key_does_not_inherit_the_timetable_of_its_slot():
    table = KeyTable(1)
    estimator = Rivals(Rivals.Options(), table)
    change_every(300, estimator, table.track(1, 0, START), START)
    assert estimator.outlook(1, START + 3000).timetable.period == 300
    change_every(300, estimator, table.track(2, 0, START + 3000), START + 3000, times=1)
    assert estimator.outlook(1, START + 3300).timetable is None


def test_keys_get_no_story_of_another_after_a_restart_has_moved_them():
    """A smaller table gives key 2 the slot of key 1, and the clock may repeat a time."""
    old, new = KeyTable(2), KeyTable(2)
    estimator = Rivals(Rivals.Options(), old)
    for key in (1, 2):
        change_every(300, estimator, old.track(key, 0, START), START)
    new.restore({name: old.view(name)[2:] for name in old.columns})
    estimator = Rivals(Rivals.Options(), new)
    change_every(300, estimator, new.track(3, 0, START), START)
    assert estimator.outlook(new.find(3), START + 3000).timetable.period == 300
    assert estimator.outlook(new.find(2), START + 3000).timetable is None


def test_only_so_many_keys_have_their_dates_remembered(monkeypatch):
    monkeypatch.setattr(rivals, "_STORIES", 20)
    estimator, sizes = Rivals(Rivals.Options(), KeyTable(300)), []
    for slot in range(1, 301):
        change_every(300, estimator, slot, START, times=8)
        if slot % 100 == 0:
            sizes.append(footprint(estimator))
    assert sizes[2] <= 1.02 * sizes[0]
    assert estimator.outlook(300, START + 2400).timetable
    assert not estimator.outlook(1, START + 2400).timetable


def test_forgotten_keys_leave_their_group(monkeypatch):
    monkeypatch.setattr(rivals, "_STORIES", 20)
    watch, rng = Watch(), np.random.default_rng(0)
    for number in range(40):
        watch.now += rng.uniform(50, 500)
        for key in range(number, number + 15):
            watch.modified[key] = watch.now
            watch.request(key)
    assert 15 <= watch.outlook(40).group.size <= 20
