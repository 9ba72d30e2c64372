"""Keys that change together."""

import gc

import numpy as np
import pytest
from forecasts.watch import START, Watch, footprint

from freshcache.estimators.forecasts.groups import Groups, Member

SHAPE = {"keys": 60, "rate": 3, "slowest": 0.005, "fastest": 0.005, "duration": 3000}
QUIET = {"slowest": 1e-12, "fastest": 1e-12, "duration": 200}


def in_groups_of(size):
    return lambda outlook: outlook.group and outlook.group.size == size


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_groups_and_their_rates(seed):
    watch = Watch().run("grouped", groups=3, **SHAPE, seed=seed)
    assert watch.share(lambda o: o.group and 17 <= o.group.size <= 21) >= 0.85
    groups = [outlook.group for outlook in watch.outlooks() if outlook.group]
    assert np.median([each.update_rate for each in groups]) == pytest.approx(0.005, rel=0.5)
    assert np.median([each.request_rate for each in groups]) == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_date_that_all_pages_had_at_the_start_does_not_join_the_groups(seed):
    shape = SHAPE | {"duration": 700, "seed": seed}
    undated, dated = (Watch(installed=at).run("grouped", groups=3, **shape) for at in (None, START))
    assert dated.share(in_groups_of(20)) >= undated.share(in_groups_of(20)) > 0


def test_one_found_change_speaks_for_its_group_and_no_other():
    watch = Watch().run("grouped", groups=3, **SHAPE).run("poisson", **SHAPE | QUIET)
    watch.modified[0] = changed_at = watch.now
    watch.now += 5
    watch.request(0)
    told = [key for key in range(60) if watch.outlook(key).changed_at >= changed_at]
    assert told == list(range(0, 60, 3))


def test_a_change_of_one_member_alone_is_taken_back():
    watch = Watch().run("grouped", groups=3, **SHAPE).run("poisson", **SHAPE | QUIET)
    watch.modified[0] = changed_at = watch.now
    for key in (0, 3):
        watch.now += 5
        watch.request(key)
    assert watch.outlook(6).changed_at < changed_at and watch.outlook(3).group.size == 20


@pytest.mark.parametrize(
    ("keys", "slowest", "fastest"),
    [(30, 1e-3, 1e-2), (400, 1e-3, 1e-2), (900, 1e-4, 1e-3), (100, 1e-3, 1)],
)
def test_independent_keys_form_none_though_they_share_dates(keys, slowest, fastest):
    watch, shares = Watch(), []
    for seed in range(5):
        shape = {"keys": keys, "slowest": slowest, "fastest": fastest, "seed": seed}
        watch.run("poisson", rate=5, duration=300, **shape)
        shares.append(watch.share(lambda outlook: outlook.group))
    assert np.mean(shares) <= 0.02


def test_it_follows_a_regrouping_and_lets_go_when_the_keys_part():
    watch = Watch().run("grouped", groups=3, **SHAPE)
    assert watch.run("grouped", groups=4, **SHAPE, seed=1).share(in_groups_of(15)) >= 0.7
    assert watch.run("poisson", **SHAPE).share(lambda outlook: outlook.group) <= 0.05


def test_memory_is_bounded_and_freed_without_the_collector():
    """Replays run with the collector off, and the proxy freezes what has lived long."""
    groups, sizes = Groups(), []
    gc.collect()
    gc.disable()
    try:
        for first in (0, 50_000):
            for stamp in range(first, first + 50_000, 10):
                groups.changed(Member(), stamp, stamp + 1, stamp, 1)
            sizes.append(footprint(groups))
        assert gc.collect() == 0
    finally:
        gc.enable()
    assert sizes[0] == sizes[1]
