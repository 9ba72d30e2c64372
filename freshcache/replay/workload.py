"""Seeded, made-up traffic: for `replay`, the mock origin and the demo."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from ..arrays import Floats
from ..options import Options
from ..outlook import DAY
from ..units import Duration, Rate, Share, Size
from .generators import (
    NOTHING,
    Both,
    Bursts,
    Comments,
    Daily,
    Events,
    Poisson,
    Source,
    Timetable,
    Together,
    Waves,
)

Event = tuple[float, int, str, int]
"""Time, kind, key, size. The kind is false for a request and 1 for an update; logs have more."""

Kind = Literal[
    "poisson",
    "bursts",
    "shifting",
    "scans",
    "timetable",
    "grouped",
    "deploys",
    "daily",
    "readers",
    "waves",
]
_SHAPES: dict[object, dict[str, float]] = {
    "timetable": {"keys": 300, "rate": 10, "slowest": 1 / 900, "fastest": 1 / 60},
    "grouped": {"keys": 600, "rate": 20, "slowest": 1e-3, "fastest": 1e-2},
    "deploys": {"keys": 300, "rate": 20, "slowest": 1e-6, "fastest": 1e-4},
    "daily": {"keys": 30, "rate": 0.1, "duration": 20 * DAY, "slowest": 5e-5, "fastest": 1e-3},
    "readers": {
        "keys": 2000,
        "zipf": 0.3,
        "rate": 0.01,
        "duration": 60 * DAY,
        "wave": 20,
        "fade": 20_000,
    },
    "waves": {"keys": 2000, "rate": 0.2, "duration": 4 * DAY, "slowest": 1e-7, "fastest": 1e-4},
}
"""The defaults that differ from those of `poisson`."""
_EVENTS_A_STEP = 50_000


def zipf(keys: int, exponent: float) -> Floats:
    weights = np.arange(1, keys + 1, dtype=np.float64) ** -exponent
    return weights / float(weights.sum())


class Workload(Options):
    """Zipf popularity, with update rates that are log-uniform and independent of it."""

    name: Kind = "poisson"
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
    """For `shifting`: how many popularity rankings follow each other. For `deploys`: about how many there are."""
    scan: Share = 0.3
    """For `scans`: the share of the time in which as many requests again go to one-time keys."""
    groups: int = Field(12, gt=0)
    """For `grouped`: how many sets of keys change together."""
    wave: float = Field(10, ge=1, le=1e6)
    fade: Duration = Field(100, gt=0, lt=math.inf)
    """For `waves` and `readers`: the mean requests in a wave, and how long it takes to fade."""
    writers: Share = 0.1
    """For `readers`: the share of the requests that are followed by an update."""
    origin_time: Duration = Field(0, ge=0, le=3600)
    spread: float = Field(1.5, ge=0, le=5)
    """Origin times are log-normal, with this median and this σ. A median of 0 leaves them out."""
    seed: int = Field(0, ge=0)

    @model_validator(mode="before")
    @classmethod
    def _shaped(cls, given: Any) -> Any:
        return _SHAPES.get(str(given.get("name")), {}) | given if isinstance(given, dict) else given

    def request_rates(self) -> Floats:
        return self.rate * zipf(self.keys, self.zipf)

    def update_rates(self) -> Floats:
        logs = sorted((math.log(self.slowest), math.log(self.fastest)))
        return np.exp(np.random.default_rng([self.seed, 0]).uniform(logs[0], logs[1], self.keys))

    def origin_times(self) -> Floats:
        return self.origin_time * np.random.default_rng([self.seed, 4]).lognormal(
            0, self.spread, self.keys
        )

    def _steps(self, rate: float) -> Iterator[tuple[float, float]]:
        step = min(_EVENTS_A_STEP / rate, self.duration / self.shifts / 10)
        for number in range(math.ceil(self.duration / step - 1e-9)):
            yield number * step, min((number + 1) * step, self.duration)

    def events(self, requests: bool = True, updates: bool = True) -> Iterator[Event]:
        """The events in order. Leaving one kind out does not change the other."""
        rates = self.update_rates()
        asking, changing = _Requests(self), _updates(self, rates)
        for start, end in self._steps(self.rate + float(rates.sum())):
            gets = asking.between(start, end) if requests else NOTHING
            changes = changing.between(start, end) if updates else NOTHING
            times = np.concatenate([gets[0], changes[0]])
            order = np.argsort(times, kind="stable")
            keys = map(str, np.concatenate([gets[1], changes[1]])[order].tolist())
            kinds = (order >= len(gets[0])).tolist()
            yield from zip(
                times[order].tolist(), kinds, keys, [self.size] * len(order), strict=True
            )


class _Requests:
    def __init__(self, workload: Workload) -> None:
        self._workload = workload
        rng, rates = np.random.default_rng([workload.seed, 1]), workload.request_rates()
        self._source: Source = Poisson(rng, rates)
        if workload.name in ("waves", "readers"):
            self._source = Waves(Poisson(rng, rates / workload.wave), workload.wave, workload.fade)
        self._next_scanned = workload.keys

    def between(self, start: float, end: float) -> Events:
        workload = self._workload
        times, keys = self._source.between(start, end)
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


def _updates(workload: Workload, rates: Floats) -> Source:
    rng = np.random.default_rng([workload.seed, 2])
    match workload.name:
        case "bursts":
            return Bursts(rng, rates)
        case "timetable":
            return Timetable(rng, rates)
        case "daily":
            return Daily(rng, rates)
        case "grouped":
            groups = min(workload.groups, workload.keys)
            return Together(Poisson(rng, rates[:groups]), groups, workload.keys)
        case "deploys":
            deploys = Poisson(rng, np.array([workload.shifts / workload.duration]))
            return Both(Poisson(rng, rates), Together(deploys, 1, workload.keys))
        case "readers":
            return Comments(rng, _Requests(workload), workload.writers)
    return Poisson(rng, rates)
