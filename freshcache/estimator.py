"""The three kinds of estimator. Each route has one of each."""

from abc import ABC, abstractmethod
from collections.abc import MutableSequence
from typing import Any, Protocol

import numpy as np

from .arrays import Floats, Ints
from .options import Configurable
from .outlook import Finding, Outlook


class Columns(Protocol):
    """Per-key state in bounded memory. A key's `slot` is its index in every column."""

    def floats(self, name: str) -> MutableSequence[float]:
        """The column of that name, 0.0 for a new key. `numpy.asarray` views it without a copy."""


class Estimator(Configurable):
    """Columns survive a restart by themselves; `dump` and `load` carry any pooled state."""

    def __init__(self, options: Any, columns: Columns) -> None:
        self.options = options

    def dump(self) -> dict[str, list[float]]:
        """What was learned beside the columns."""
        return {}

    def load(self, state: dict[str, list[float]]) -> None:
        """Take back what `dump` gave."""


class RequestEstimator(Estimator, ABC):
    """Learns how often each key is requested."""

    @abstractmethod
    def observe(self, slot: int, count: int, now: float) -> None:
        """`count` requests came since the last call, the latest at `now`."""

    @abstractmethod
    def rate(self, slot: int, now: float) -> float:
        """Requests per second."""

    def rates(self, slots: Ints, now: float) -> Floats:
        """`rate` for many keys. Runs in the planning thread, so it must change nothing."""
        return np.array([self.rate(slot, now) for slot in slots.tolist()], np.float64)


class UpdateEstimator(Estimator, ABC):
    """Learns how often each key changes."""

    upheavals = 0
    """Raise it when the outlook of many keys has worsened at once: all lifetimes are then redone."""

    @abstractmethod
    def observe(
        self, slot: int, elapsed: float, updates: int | None, modified_ago: float | None
    ) -> None:
        """`updates` happened in the last `elapsed` seconds; None means one or more.

        `modified_ago` is the time since the latest, if known. At first sight of a key that has
        a `Last-Modified`, `elapsed` is infinite. A negative count takes back repeated
        notifications.
        """

    @abstractmethod
    def rate(self, slot: int) -> float:
        """Updates per second in the long run."""

    def forecast(self, slot: int) -> float:
        """Updates per second to expect after the last observation."""
        return self.rate(slot)

    def learn(self, slot: int, finding: Finding) -> None:
        """What the engine calls. Override it to see more than `observe` is given."""
        self.observe(slot, finding.elapsed, finding.updates, finding.modified_ago)

    def outlook(self, slot: int, since: float) -> Outlook:
        """`forecast`, with whatever else is known of the updates after a copy of that time."""
        return Outlook(self.forecast(slot))

    def rates(self, slots: Ints) -> Floats:
        """`rate` for many keys. Runs in the planning thread, so it must change nothing."""
        return np.array([self.rate(slot) for slot in slots.tolist()], np.float64)


class ServiceEstimator(Estimator, ABC):
    """Learns how long hits and misses take."""

    @abstractmethod
    def observe(self, hit: bool, seconds: float) -> None:
        """One response took this long. Hits are sampled."""

    @abstractmethod
    def rates(self) -> tuple[float, float]:
        """One over the mean time of a hit, and of a miss."""
