"""Seeded, made-up traffic: for `replay`, the mock origin and the demo."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from ..arrays import Floats, Ints
from ..options import Options
from ..units import Duration, Rate, Share, Size

Event = tuple[float, bool, str, int]
"""Time, whether it is an update (else a request), key, size."""

_BURST_SIZE = 5
_BURST_SQUEEZE = 50
"""Updates in a burst come this many times closer together than on average."""
_EVENTS_A_STEP = 50_000


def zipf(keys: int, exponent: float) -> Floats:
    weights = np.arange(1, keys + 1, dtype=np.float64) ** -exponent
    return weights / float(weights.sum())


class Workload(Options):
    """Zipf popularity, with update rates that are log-uniform and independent of it."""

    name: Literal["poisson", "bursts", "shifting", "scans"] = "poisson"
    keys: int = Field(5000, gt=0, le=10_000_000)
    zipf: float = Field(0.9, ge=0, le=20)
    rate: Rate = Field(200, gt=0, lt=math.inf)
    """Requests per second."""
    duration: Duration = Field(7200, gt=0, lt=math.inf)
    slowest: Rate = Field(1e-4, gt=0, lt=math.inf)
    fastest: Rate = Field(1, gt=0, lt=math.inf)
    """The range of update rates."""
    size: Size = 1000
    shifts: int = Field(8, gt=0)
    """For `shifting`: how many popularity rankings follow each other."""
    scan: Share = 0.3
    """For `scans`: the share of the time in which as many requests again go to one-time keys."""
    seed: int = Field(0, ge=0)

    def request_rates(self) -> Floats:
        return self.rate * zipf(self.keys, self.zipf)

    def update_rates(self) -> Floats:
        logs = sorted((math.log(self.slowest), math.log(self.fastest)))
        return np.exp(np.random.default_rng([self.seed, 0]).uniform(logs[0], logs[1], self.keys))

    def _steps(self, rate: float) -> Iterator[tuple[float, float]]:
        step = min(_EVENTS_A_STEP / rate, self.duration / self.shifts / 10)
        for number in range(math.ceil(self.duration / step - 1e-9)):
            yield number * step, min((number + 1) * step, self.duration)

    def events(self, requests: bool = True, updates: bool = True) -> Iterator[Event]:
        """The events in order. Leaving one kind out does not change the other."""
        rates = self.update_rates()
        asking, changing = _Requests(self), _Updates(self, rates)
        nothing = np.empty(0), np.empty(0, np.int64)
        for start, end in self._steps(self.rate + float(rates.sum())):
            gets = asking.between(start, end) if requests else nothing
            changes = changing.between(start, end) if updates else nothing
            times = np.concatenate([gets[0], changes[0]])
            order = np.argsort(times, kind="stable")
            keys = map(str, np.concatenate([gets[1], changes[1]])[order].tolist())
            kinds = (order >= len(gets[0])).tolist()
            yield from zip(
                times[order].tolist(), kinds, keys, [self.size] * len(order), strict=True
            )


def _arrivals(
    rng: np.random.Generator, cumulative: Floats, start: float, end: float
) -> tuple[Floats, Ints]:
    count = rng.poisson(cumulative[-1] * (end - start))
    return rng.uniform(start, end, count), np.searchsorted(
        cumulative, rng.uniform(0, cumulative[-1], count)
    )


class _Requests:
    def __init__(self, workload: Workload) -> None:
        self._workload = workload
        self._rng = np.random.default_rng([workload.seed, 1])
        self._cumulative = np.cumsum(workload.request_rates())
        self._next_scanned = workload.keys

    def between(self, start: float, end: float) -> tuple[Floats, Ints]:
        workload = self._workload
        times, keys = _arrivals(self._rng, self._cumulative, start, end)
        era, within = divmod((start + end) / 2 / workload.duration * workload.shifts, 1)
        if workload.name == "shifting":
            keys = np.random.default_rng([workload.seed, 3, int(era)]).permutation(workload.keys)[
                keys
            ]
        elif workload.name == "scans" and within > 1 - workload.scan:
            scanned = np.arange(self._next_scanned, self._next_scanned + len(keys))
            self._next_scanned += len(keys)
            times = np.concatenate([times, np.linspace(start, end, len(keys), endpoint=False)])
            keys = np.concatenate([keys, scanned])
        return times, keys


class _Updates:
    def __init__(self, workload: Workload, rates: Floats) -> None:
        self._rng = np.random.default_rng([workload.seed, 2])
        self._rates = rates
        self._bursts = workload.name == "bursts"
        self._cumulative = np.cumsum(rates / (_BURST_SIZE if self._bursts else 1))
        self._later: tuple[Floats, Ints] = np.empty(0), np.empty(0, np.int64)

    def between(self, start: float, end: float) -> tuple[Floats, Ints]:
        times, keys = _arrivals(self._rng, self._cumulative, start, end)
        if not self._bursts:
            return times, keys
        parts = [self._later]
        while len(keys):
            parts.append((times, keys))
            goes_on = self._rng.random(len(keys)) > 1 / _BURST_SIZE
            keys = keys[goes_on]
            times = times[goes_on] + self._rng.exponential(1 / (_BURST_SQUEEZE * self._rates[keys]))
        times, keys = np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])
        due = times < end
        self._later = times[~due], keys[~due]
        return times[due], keys[due]
