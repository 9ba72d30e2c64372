"""Checks for policy authors. They need no server and no test framework, but suit pytest:

class TestMine(freshcache.testing.PolicyContract):
    policy = "mine.py:Mine"
"""

import math
from collections.abc import Iterable
from typing import Any, ClassVar, get_args

from .costs import PRESETS, Costs
from .options import validate
from .plugins import Plugin, load_policy
from .policy import Policy
from .replay.run import Run
from .replay.virtual import Score, Setup, Signals
from .replay.workload import Workload

__all__ = ["PolicyContract", "Score", "simulate"]


def _plugin(policy: str | type[Policy]) -> Plugin[Policy]:
    if isinstance(policy, str):
        return load_policy(policy)
    return Plugin(policy.__name__, policy, validate(policy.Options, {}))


def simulate(
    policy: str | type[Policy],
    events: Iterable[tuple[float, str, str, int]],
    *,
    costs: Costs = PRESETS["balanced"],
    signals: Signals = "validators",
    capacity: float = math.inf,
    max_items: float = math.inf,
    max_staleness: float = math.inf,
    caches: int = 1,
) -> Score:
    """Run a SPEC or a class on trace rows `(time, "get" or "update", key, size)`, in order.

    Raises AssertionError if the engine had to replace one of the policy's answers.
    """
    rows = list(events)
    if unknown := {row[1] for row in rows} - {"get", "update"}:
        raise ValueError(f"an op is 'get' or 'update', not {unknown.pop()!r}")
    setup = Setup(
        costs, signals, capacity, max_items, max_staleness, caches, tracked_keys=len(rows) + 1
    )
    run = Run(_plugin(policy), setup, rows[0][0] if rows else 0.0, math.inf)
    run.feed((time, op == "update", key, size) for time, op, key, size in rows)
    for cache in run.caches:
        if failed := dict(cache.engine.faults.counts):
            raise AssertionError(f"the policy raised or answered nonsense in {failed}; see the log")
    return run.score


def _traffic(**shape: Any) -> list[tuple[float, str, str, int]]:
    workload = validate(
        Workload, {"keys": 80, "rate": 25, "duration": 120, "slowest": 0.002} | shape
    )
    return [
        (time, "update" if is_update else "get", key, 100 + 150 * (int(key) % 7))
        for time, is_update, key, _ in workload.events()
    ]


class PolicyContract:
    """What every policy must do. Subclass it as `Test...` and set `policy` to a SPEC or a class."""

    policy: ClassVar[str | type[Policy]]

    def test_answers_under_each_kind_of_signal(self) -> None:
        for signals in get_args(Signals):
            assert simulate(self.policy, _traffic(name="bursts"), signals=signals).hits > 0, signals

    def test_answers_at_any_costs(self) -> None:
        for costs in (*PRESETS.values(), Costs(0, 0, 0, 1), Costs(1, 1, 1, 0)):
            assert simulate(self.policy, _traffic(duration=30), costs=costs).requests > 0

    def test_answers_when_room_is_short(self) -> None:
        assert simulate(self.policy, _traffic(name="scans"), capacity=8000).hits > 0
        assert simulate(self.policy, _traffic(name="shifting"), max_items=40).hits > 0
        assert simulate(self.policy, _traffic(duration=20), capacity=50).hits == 0

    def test_answers_in_a_fleet(self) -> None:
        assert simulate(self.policy, _traffic(), caches=3, max_items=20, signals="notify").hits > 0

    def test_caches_from_a_cold_start(self) -> None:
        requests = [(step / 100, "get", "hot", 100) for step in range(50)]
        assert simulate(self.policy, requests, max_staleness=60).hits >= 25

    def test_survives_odd_traffic(self) -> None:
        rows = [
            (0.0, op, key, 0) for key in "ab" for op in ("update", "get", "get", "update", "get")
        ]
        rows += [(3000.0, "get", "a", 10**9), (3000.0, "get", "c", 1)]
        assert simulate(self.policy, rows, signals="notify", max_items=1).requests == 8

    def test_takes_time_and_randomness_from_its_context(self) -> None:
        first, second = (simulate(self.policy, _traffic(), max_items=40) for _ in range(2))
        assert first == second, "two runs on the same traffic differ"
