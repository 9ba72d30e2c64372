"""What every estimator must do. `freshcache.testing` exports it."""

import math
import random
from abc import ABC, abstractmethod
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from .blame import shown
from .engine.table import KeyTable
from .estimator import Estimator, RequestEstimator, ServiceEstimator, UpdateEstimator
from .outlook import Finding, Outlook
from .plugins import ESTIMATORS, Plugin, load

_KEYS = 8
_EVENTS = 400
_START = 1.7e9
"""Live, the clock reads like Unix time."""


class _Bench(ABC):
    """Drives one estimator as the engine would, in the same words for each kind."""

    per_key = True

    def __init__(self, plugin: Plugin[Any]) -> None:
        self.table, self.now, self.random = KeyTable(_KEYS), _START, random.Random(1)
        self.estimator = plugin.cls(plugin.options, self.table)

    @abstractmethod
    def feed(self, slot: int, rate: float) -> None:
        """Show it a good many events that come at this rate."""

    @abstractmethod
    def feed_oddities(self) -> None: ...

    @abstractmethod
    def answers(self, slot: int) -> dict[str, Any]:
        """By method, with the main one first."""

    def batch(self, slots: list[int]) -> Any:
        return [self.rate(slot) for slot in slots]

    def rate(self, slot: int) -> float:
        answers = self.answers(slot)
        for method, answer in answers.items():
            assert isinstance(answer, Real) and 0 <= float(answer) < math.inf, (
                f"{method} must give a finite number per second, 0 or more, not {shown(answer)}"
            )
        return float(next(iter(answers.values())))

    def rates(self) -> list[float]:
        return [self.rate(slot) for slot in range(1, _KEYS + 1)]


class _Requests(_Bench):
    def feed(self, slot: int, rate: float) -> None:
        for count in (1, 1, 2, 4) * (_EVENTS // 4):  # hits come in batches
            self.now += count / rate * self.random.uniform(0.5, 1.5)
            self.estimator.observe(slot, count, self.now)

    def feed_oddities(self) -> None:
        # A batch of hits may be reported after a later miss, so time can step back.
        for step, count in ((0, 1), (0, 1), (-5, 3), (1e-9, 10**6), (1e8, 1), (0, 1)):
            self.estimator.observe(1, count, self.now + step)
            self.now += max(step, 0)
            self.rate(1)

    def answers(self, slot: int) -> dict[str, Any]:
        return {"rate": self.estimator.rate(slot, self.now)}

    def batch(self, slots: list[int]) -> Any:
        return self.estimator.rates(np.array(slots), self.now)


class _Updates(_Bench):
    def _learn(self, slot: int, elapsed: float, updates: int | None, ago: float | None) -> None:
        self.now += elapsed if elapsed < math.inf else 0
        stamp = None if ago is None else int(self.now - ago)
        self.estimator.learn(slot, Finding(self.now, elapsed, 5, updates, ago, stamp))

    def feed(self, slot: int, rate: float) -> None:
        """Half of the checks give a count, as a version does; half only show a change."""
        for step in range(2 * _EVENTS):
            count = sum(self.random.random() < 0.025 for _ in range(20))
            self._learn(slot, 0.5 / rate, None if count and step % 2 else count, None)

    def feed_oddities(self) -> None:
        for elapsed, updates, ago in (
            (math.inf, None, 0.0),
            (0.0, 1, None),
            (0.0, None, None),
            (1.0, -3, None),
            (1e-9, 10**6, None),
            (5.0, None, 86400.0),
            (1e8, 0, None),
        ):
            self._learn(1, elapsed, updates, ago)
            self.rate(1)

    def answers(self, slot: int) -> dict[str, Any]:
        outlook = self.estimator.outlook(slot, self.now)
        assert isinstance(outlook, Outlook), f"outlook must give an Outlook, not {shown(outlook)}"
        return {
            "rate": self.estimator.rate(slot),
            "forecast": self.estimator.forecast(slot),
            "outlook": outlook.rate,
        }

    def batch(self, slots: list[int]) -> Any:
        return self.estimator.rates(np.array(slots))


class _Service(_Bench):
    """Slot 1 stands for hits, and any other for misses."""

    per_key = False

    def feed(self, slot: int, rate: float) -> None:
        for _ in range(4 * _EVENTS):
            self.estimator.observe(slot == 1, self.random.uniform(0.5, 1.5) / rate)

    def feed_oddities(self) -> None:
        for seconds in (0.0, 0.0, 1e6):
            for hit in (True, False):
                self.estimator.observe(hit, seconds)
                self.rates()

    def answers(self, slot: int) -> dict[str, Any]:
        hit, miss = self.estimator.rates()
        return {"rates": hit if slot == 1 else miss}


_BENCHES: dict[type, type[_Requests | _Updates | _Service]] = {
    RequestEstimator: _Requests,
    UpdateEstimator: _Updates,
    ServiceEstimator: _Service,
}


def _same(first: Any, second: Any) -> bool:
    return np.shape(first) == np.shape(second) and np.allclose(first, second, rtol=1e-6, atol=0)


class EstimatorContract:
    """What every estimator must do, whichever of the three kinds it is.

    Subclass it as `Test...` and set `estimator` to a SPEC or a class.
    """

    estimator: ClassVar[str | type[Estimator]]
    tolerance: ClassVar[float] = 2.0
    """The factor by which an estimate of a steady rate may be off."""

    def _bench(self) -> _Bench:
        plugin = load(self.estimator, ESTIMATORS, Estimator, "estimator")
        for kind, bench in _BENCHES.items():
            if issubclass(plugin.cls, kind):
                return bench(plugin)
        raise AssertionError(f"{plugin.name} is no request, update or service estimator")

    def _trained(self) -> _Bench:
        bench = self._bench()
        bench.feed(2, 0.1)
        bench.feed(1, 2.0)
        return bench

    def test_answers_before_it_has_seen_anything(self) -> None:
        assert len(set(self._bench().rates()[1:])) == 1, "keys that were never seen differ"

    def test_learns_a_steady_rate(self) -> None:
        for rate in (0.1, 2.0):
            bench = self._bench()
            bench.feed(1, rate)
            assert rate / self.tolerance <= (found := bench.rate(1)) <= rate * self.tolerance, (
                f"a steady {rate:g} a second was estimated as {found:g}"
            )

    def test_tells_keys_apart(self) -> None:
        bench = self._trained()
        assert bench.rate(1) > 2 * bench.rate(2), "a rate 20 times another is not seen as higher"

    def test_follows_a_rate_that_falls(self) -> None:
        bench = self._trained()
        before = bench.rate(1)
        bench.feed(1, 0.1)
        assert bench.rate(1) < before / 2, "the rate fell to a twentieth, and the estimate stayed"

    def test_survives_odd_observations(self) -> None:
        self._bench().feed_oddities()
        self._trained().feed_oddities()

    def test_gives_many_rates_as_it_gives_one(self) -> None:
        bench, slots = self._trained(), [2, 1, 3]
        assert _same(bench.batch(slots), [bench.rate(slot) for slot in slots]), (
            "rates and rate disagree"
        )

    def test_repeats_itself_however_often_it_is_asked(self) -> None:
        asked = self._trained()
        asked.rates()
        asked.batch([1, 2, 3])
        assert asked.rates() == self._trained().rates(), "two runs on the same events differ"

    def test_survives_a_restart(self) -> None:
        """Service times are soon measured again, so they need not be kept."""
        old, new = self._trained(), self._bench()
        new.estimator.load({})  # as after a change of estimator
        for name, column in old.table.columns.items():
            np.asarray(new.table.ints(name, column.format))[:] = column
        state = old.estimator.dump()
        new.estimator.load({name: [float(x) for x in each] for name, each in state.items()})
        new.now = old.now
        assert _same(new.rates(), old.rates()) or not old.per_key, (
            "rates were lost: keep per-key numbers in columns, and the rest in dump and load"
        )

    def test_forgets_a_key_whose_slot_is_reused(self) -> None:
        bench = self._trained()
        for column in bench.table.columns.values():
            column[1] = 0
        assert _same(bench.rate(1), bench.rate(_KEYS)) or not bench.per_key, (
            "a new key inherits the rate of its slot's last key: keep per-key numbers in columns"
        )
