"""Checks for plugin authors. They need no server and no test framework, but suit pytest:

class TestMine(freshcache.testing.PolicyContract):
    policy = "mine.py:Mine"
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar, get_args

from .blame import shown
from .costs import PRESETS, Costs, parse_costs
from .engine.learner import Estimators
from .errors import InputError, suggest
from .estimator import Estimator
from .estimator_contract import EstimatorContract
from .options import validate
from .plugins import load_policy
from .policy import Policy
from .replay.run import Run
from .replay.virtual import Score, Setup, Signals
from .replay.workload import Workload
from .units import parse_duration, parse_size

__all__ = ["EstimatorContract", "PolicyContract", "Score", "simulate"]

_KINDS = ("request", "update", "service")
Row = tuple[float, str, str, int]


def simulate(
    policy: str | type[Policy],
    events: Iterable[Row],
    *,
    costs: Costs | str = PRESETS["balanced"],
    signals: Signals = "validators",
    capacity: float | str = math.inf,
    max_items: float = math.inf,
    max_staleness: float | str = math.inf,
    caches: int = 1,
    estimators: Mapping[str, str | type[Estimator]] | None = None,
) -> Score:
    """Run a SPEC or a class on trace rows `(time, "get" or "update", key, size)`, in order.

    Raises ValueError for a wrong argument, and AssertionError if the engine had to replace one
    of a plugin's answers.
    """
    rows = _checked(events)
    if signals not in get_args(Signals):
        raise InputError(
            f"signals: unknown {signals!r}; {suggest(str(signals), get_args(Signals))}"
        )
    if not (_is_amount(caches) and caches >= 1 and caches % 1 == 0):
        raise InputError(f"caches: must be a whole number above 0, not {shown(caches)}")
    ceiling: Any = max_staleness  # None leaves the lifetimes to the origin, which gives none
    if ceiling is not None:
        ceiling = _limit("max_staleness", ceiling, parse_duration)
    setup = Setup(
        parse_costs(costs),
        signals,
        _limit("capacity", capacity, parse_size),
        _limit("max_items", max_items, int),
        ceiling,
        int(caches),
        tracked_keys=len(rows) + 1,
    )
    if estimators:
        for kind in estimators.keys() - set(_KINDS):
            raise InputError(f"estimators: unknown {kind!r}; {suggest(str(kind), _KINDS)}")
        setup = replace(setup, estimators=Estimators.load(**estimators))
    run = Run(load_policy(policy), setup, rows[0][0] if rows else 0.0, math.inf)
    run.feed((time, op == "update", key, size) for time, op, key, size in rows)
    for cache in run.caches:
        if failed := dict(cache.engine.faults.counts):
            first = cache.engine.faults.first
            raise AssertionError(f"a plugin raised or answered nonsense in {failed}: {first}")
    return run.score


def _is_amount(value: Any) -> bool:
    return isinstance(value, Real) and float(value) >= 0


def _limit(name: str, value: float | str, parse: Callable[[str], float]) -> float:
    try:
        amount = parse(value) if isinstance(value, str) else value
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    if not _is_amount(amount):
        raise InputError(f"{name}: must be 0 or more, not {shown(value)}")
    return amount


def _checked(events: Iterable[Row]) -> list[Row]:
    rows: list[Row] = []
    for number, row in enumerate(events, start=1):
        try:
            time, op, key, size = row
            finite = math.isfinite(time) and _is_amount(size) and math.isfinite(size)
        except (TypeError, ValueError):
            finite = False
        if not finite:
            problem = f"must be (time in seconds, op, key, size in bytes), not {shown(row)}"
        elif op not in ("get", "update"):
            problem = f"an op is 'get' or 'update', not {op!r}"
        elif rows and time < rows[-1][0]:
            problem = f"its time, {time}, is before that of the one above; sort the events"
        else:
            rows.append((time, op, str(key), int(size)))
            continue
        raise InputError(f"event {number}: {problem}")
    return rows


def _traffic(**shape: Any) -> list[Row]:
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
