"""The engine's invariants under generated traffic."""

import math
import random
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from freshcache import UpdateEstimator
from freshcache.engine.table import KeyTable
from freshcache.engine.timers import Timers
from freshcache.plugins import POLICIES, installed, load_policy
from freshcache.replay.run import Run
from freshcache.replay.virtual import Setup
from freshcache.replay.workload import Workload

UNRULY = f"{Path(__file__).parents[1]}/policies/unruly.py:Unruly"
STEPS = st.lists(
    st.tuples(
        st.sampled_from([0, 0.01, 1, 7]),
        st.booleans(),
        st.sampled_from("abcdef"),
        st.integers(0, 120),
    ),
    max_size=80,
)


@pytest.mark.parametrize("policy", [*installed(POLICIES), UNRULY])
@settings(max_examples=40)
@given(steps=STEPS, signals=st.sampled_from(["notify", "version", "validators"]))
def test_limits_deadlines_and_accounts_hold(policy, steps, signals):
    setup = Setup(signals=signals, capacity=100, max_items=3, max_staleness=5, tracked_keys=4)
    run, now = Run(load_policy(policy), setup, 0, math.inf), 0
    (cache,) = run.caches
    for gap, *event in steps:
        now += gap
        run.feed([(now, *event)])
        entries = list(cache.engine.entries())
        assert sum(entry.size for entry in entries) == cache.engine.room.size <= 100
        assert len(entries) == len(cache.stored) == cache.engine.room.items <= 3
        assert all(entry.due <= entry.stale_until <= entry.confirmed_at + 5 for entry in entries)
    ledger, score = cache.scope.ledger, cache.score
    assert (ledger.hits, ledger.origin_requests) == (score.hits, score.origin_requests)
    assert policy == UNRULY or not cache.engine.faults.counts


@given(st.lists(st.integers(0, 40).map(lambda n: n * 16), max_size=200))
def test_the_key_table_stays_bounded_and_keeps_stored_keys(ids):
    table = KeyTable(8)
    pinned = table.track(1, 0, 0)
    table.copies[pinned] = 1
    for now, id in enumerate(ids):
        known = table.find(id)
        slot = table.track(id, 0, now)
        assert table.find(id) == slot and table.requests[slot] == (id + 1 if known else 0)
        table.requests[slot] = id + 1
    assert table.count <= 8 and table.find(1) == pinned


def test_timers_fire_once_at_their_latest_setting_and_do_not_pile_up():
    rng, timers, wanted = random.Random(1), Timers(), {}
    entries = [SimpleNamespace(timer_at=math.inf, refresh_at=math.inf, name=n) for n in range(50)]
    for now in range(20_000):
        entry = rng.choice(entries)
        wanted[entry.name] = rng.choice(
            [math.inf, now + rng.uniform(0, 80), now + 1e9 + rng.random()]
        )
        timers.set(entry, wanted[entry.name])
        while due := timers.pop(now):
            assert wanted.pop(due.name) == timers.popped_at <= now
        assert all(at > now for at in wanted.values())
    assert len(timers) < 2500


def test_a_broken_estimator_is_counted_and_replaced():
    class Broken(UpdateEstimator):
        def observe(self, *_):
            raise RuntimeError

        def rate(self, slot):
            return math.nan

    run = Run(load_policy("palap"), Setup(max_items=5), 0, 0)
    run.caches[0].scope.learner.updates = Broken(None, None)
    run.feed(Workload(keys=20, rate=10, duration=20).events())
    assert run.score.hits > 0 and set(run.caches[0].engine.faults.counts) == {"estimator"}
