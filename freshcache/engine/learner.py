"""Turns a route's requests, replies and notifications into observations for its estimators."""

import math
from collections.abc import Callable, MutableSequence
from dataclasses import dataclass
from typing import Any

from ..arrays import Floats, Ints
from ..estimator import Estimator, RequestEstimator, ServiceEstimator, UpdateEstimator
from ..plugins import ESTIMATORS, Plugin, load
from .entry import Entry
from .feed import Feed
from .guard import Faults
from .reply import Reply
from .staleness import Clustering
from .table import KeyTable

_SAFE_REQUEST_RATE = 1e-6
_SAFE_UPDATE_RATE = 1.0
"""A broken estimator makes keys look cold and restless, which errs toward fresh answers."""
_MOST = 2**31 - 1


@dataclass(frozen=True)
class Estimators:
    """Which estimators to use."""

    request: Plugin[RequestEstimator]
    update: Plugin[UpdateEstimator]
    service: Plugin[ServiceEstimator]

    @staticmethod
    def load(
        request: Any = "decayed", update: Any = "pooled", service: Any = "moving-average", **at: Any
    ) -> "Estimators":
        """Load them by SPEC; `at` may hold the `folder` for files."""
        kinds: Any = (RequestEstimator, UpdateEstimator, ServiceEstimator)
        return Estimators(
            load(request, ESTIMATORS, kinds[0], "estimators.request", **at),
            load(update, ESTIMATORS, kinds[1], "estimators.update", **at),
            load(service, ESTIMATORS, kinds[2], "estimators.service", **at),
        )


@dataclass(frozen=True)
class _Renamed:
    """Columns of their own for a second estimator of one kind."""

    table: KeyTable
    prefix: str

    def floats(self, name: str) -> MutableSequence[float]:
        return self.table.floats(self.prefix + name)


class Learner:
    """Counts each update once, whether a notification or a reply shows it first."""

    def __init__(self, table: KeyTable, estimators: Estimators, faults: Faults) -> None:
        self.requests = estimators.request.cls(estimators.request.options, table)
        self.updates = estimators.update.cls(estimators.update.options, table)
        self.service = estimators.service.cls(estimators.service.options, table)
        self._table, self._request_plugin = table, estimators.request
        self.elsewhere: RequestEstimator | None = None
        """For the other caches' requests. They come in batches, which would look like surges."""
        self.reported_at = 0.0
        self.downtime = 0.0
        """Time in which the proxy was not running. It is no sign that requests have ceased."""
        self.feed = Feed()
        self.clustering = Clustering()
        self.versioned = False
        self._faults = faults
        self._counts = table.requests
        self.changes = table.ints("changes", "I")
        self._version = table.ints("version", "q")  # one more than the version; 0 for unknown
        self._digest = table.ints("digest", "Q")
        self._variant = table.ints("variant", "I")
        self._seen_at = table.floats("seen_at")  # updates are accounted up to here
        self._announced = table.ints("announced", "I")  # notified since the last reply
        self._unnumbered = table.ints("unnumbered", "I")  # of those, the ones with no version
        self._missed = table.ints("missed", "B")  # whether the last change came unannounced

    @property
    def estimators(self) -> dict[str, Estimator]:
        return {"request": self.requests, "update": self.updates, "service": self.service}

    @property
    def signals(self) -> str:
        """The best kind of signal that the route is getting."""
        if self.feed.healthy:
            return "notify"
        return "version" if self.versioned else "validators"

    def request_rate(self, slot: int, now: float) -> float:
        rate = self._rate(_SAFE_REQUEST_RATE, self.requests.rate, slot, now - self.downtime)
        if self.elsewhere:
            rate += self._rate(0.0, self.elsewhere.rate, slot, self.reported_at - self.downtime)
        return rate

    def request_rates(self, slots: Ints, now: float) -> Floats:
        rates = self.requests.rates(slots, now - self.downtime)
        return (
            rates + self.elsewhere.rates(slots, self.reported_at - self.downtime)
            if self.elsewhere
            else rates
        )

    def update_rate(self, slot: int) -> float:
        return self._rate(_SAFE_UPDATE_RATE, self.updates.rate, slot)

    def update_forecast(self, slot: int) -> float:
        return self._rate(_SAFE_UPDATE_RATE, self.updates.forecast, slot)

    def unannounced(self, slot: int) -> float:
        return 1.0 if self._missed[slot] else self.feed.unannounced

    def service_rates(self) -> tuple[float, float]:
        rates = self.service.rates
        return self._rate(1.0, lambda: rates()[0]), self._rate(1.0, lambda: rates()[1])

    def served(self, hit: bool, seconds: float) -> None:
        try:
            self.service.observe(hit, seconds)
        except Exception as error:
            self._faults.report("estimator", error)

    def requested(self, slot: int, count: int, now: float) -> None:
        if slot:
            self._counts[slot] += count
            try:
                self.requests.observe(slot, count, now - self.downtime)
            except Exception as error:
                self._faults.report("estimator", error)

    def reported(self, slot: int, count: int, now: float) -> None:
        """Requests that came to other caches."""
        try:
            if self.elsewhere is None:
                plugin = self._request_plugin
                self.elsewhere = plugin.cls(plugin.options, _Renamed(self._table, "elsewhere_"))
            if slot:
                self._counts[slot] += count
                self.elsewhere.observe(slot, count, now - self.downtime)
        except Exception as error:
            self._faults.report("estimator", error)

    def notified(self, slot: int, version: int | None, now: float) -> int:
        """Record a notification; returns the updates that are news, 0 for a repeat."""
        self.feed.heard()
        if not slot:
            return 1
        self._missed[slot] = 0
        updates, known = 1, self._version[slot]
        if version is None:
            self._unnumbered[slot] = min(self._unnumbered[slot] + 1, _MOST)
        elif version < known:
            return 0
        else:
            if known:
                updates = max(1, version + 1 - known - self._unnumbered[slot])
            self._version[slot], self._unnumbered[slot] = version + 1, 0
        seen = self._digest[slot] or self._announced[slot]
        self._observe(slot, now - self._seen_at[slot] if seen else 0.0, updates, 0.0)
        self._seen_at[slot] = now
        self._announced[slot] = min(self._announced[slot] + updates, _MOST)
        return updates

    def replied(self, slot: int, reply: Reply, prior: Entry | None) -> None:
        """Learn from a reply; `prior` is the stored copy that it confirms or replaces."""
        seen = self._digest[slot] or self._announced[slot]
        elapsed = reply.started - self._seen_at[slot] if seen else math.inf
        if not slot or reply.behind or elapsed < 0:
            return  # something later has overtaken this reply
        announced, known = self._announced[slot], self._version[slot]
        self.versioned = reply.version is not None
        updates: int | None = 0
        if not seen:
            if reply.modified_ago is not None:
                self._observe(slot, elapsed, None, reply.modified_ago)
        elif reply.version is not None and 0 < known <= reply.version + 1:
            updates = reply.version + 1 - known - self._unnumbered[slot]
            self._observe(slot, elapsed, updates, reply.modified_ago)
        elif announced or (prior is not None and prior.behind):
            self._observe(slot, elapsed, 0, None)
        elif prior is not None:
            updates = 0 if reply.digest == prior.digest else None
            self._observe(slot, reply.started - prior.confirmed_at, updates, reply.modified_ago)
        elif reply.variant == self._variant[slot]:
            updates = 0 if reply.digest == self._digest[slot] else None
            self._observe(slot, elapsed, updates, reply.modified_ago)
        missed = 1 if updates is None else max(0, updates)
        if announced or missed:
            self.feed.found(announced, missed)
            self._missed[slot] = not announced
        self._version[slot] = 0 if reply.version is None else reply.version + 1
        self._digest[slot], self._variant[slot] = reply.digest, reply.variant
        self._seen_at[slot] = reply.started
        self._announced[slot] = self._unnumbered[slot] = 0

    def _observe(self, slot: int, elapsed: float, updates: int | None, ago: float | None) -> None:
        if elapsed < math.inf and (updates is None or updates > 0):
            self.changes[slot] = min(self.changes[slot] + 1, _MOST)
        try:
            self.updates.observe(slot, max(0.0, elapsed), updates, ago)
        except Exception as error:
            self._faults.report("estimator", error)

    def _rate(self, safe: float, method: Callable[..., float], *arguments: float) -> float:
        try:
            rate = method(*arguments)
            if not 0 <= rate < math.inf:
                raise ValueError(f"{rate!r} is not a rate")
        except Exception as error:
            self._faults.report("estimator", error)
            return safe
        return rate
