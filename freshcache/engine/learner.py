"""Turns a route's requests, replies, purges and notifications into observations for its estimators."""

import math
from collections.abc import Callable, MutableSequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..arrays import Floats, Ints
from ..blame import WrongAnswerError, explain, shown
from ..errors import InputError
from ..estimator import Estimator, RequestEstimator, ServiceEstimator, UpdateEstimator
from ..outlook import Finding, Outlook
from ..plugins import ESTIMATORS, Plugin, load
from .entry_state import EntryState
from .faults import PluginErrors, Record
from .feed import Feed
from .reply import Reply
from .table import KeyTable
from .timing import OriginTimes

_SAFE_REQUEST_RATE = 1e-6
_SAFE_UPDATE_RATE = 1.0
"""A broken estimator makes keys look cold and restless, which errs toward fresh answers."""
_MOST = 2**31 - 1
_ONE_PURGE = 1.0
"""Purges of a key that come within so many seconds are of one update."""
_MOST_DOUBT = 6


@dataclass(frozen=True)
class Estimators:
    """Which estimators to use."""

    request: Plugin[RequestEstimator]
    update: Plugin[UpdateEstimator]
    service: Plugin[ServiceEstimator]

    @staticmethod
    def load(
        request: Any = "decayed", update: Any = "rivals", service: Any = "moving-average", **at: Any
    ) -> "Estimators":
        """Load them by SPEC; `at` may hold `folder` and `lenient`, as for `plugins.load`."""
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


Kind = TypeVar("Kind", bound=Estimator)


def _start(plugin: Plugin[Kind], table: KeyTable) -> Kind:
    try:
        return plugin.cls(plugin.options, table)
    except Exception as error:
        why = explain(error, plugin.cls)
        raise InputError(f"estimator '{plugin.name}' failed to start{why}") from error


def _no_rate(value: object) -> WrongAnswerError:
    return WrongAnswerError(
        f"a rate must be a finite number per second, 0 or more, not {shown(value)}", value
    )


def _rate(
    record: Record, name: str, safe: float, method: Callable[..., float], *arguments: float
) -> float:
    try:
        rate = method(*arguments)
        try:
            if 0 <= rate < math.inf:
                record.answered.add(name)
                return rate
        except (TypeError, ValueError):
            pass
        raise _no_rate(rate)
    except Exception as error:
        record.report(name, error)
        return safe


class Learner:
    """Counts each update once, whether a notification or a reply shows it first."""

    def __init__(self, table: KeyTable, estimators: Estimators, faults: PluginErrors) -> None:
        self.requests = _start(estimators.request, table)
        self.service = _start(estimators.service, table)
        self._of_requests = faults.record("request estimator", estimators.request)
        self._of_updates = faults.record("update estimator", estimators.update)
        self._of_service = faults.record("service estimator", estimators.service)
        self._requests: RequestEstimator = self._of_requests.timed(self.requests)
        self.updates = _start(estimators.update, table)
        self._service: ServiceEstimator = self._of_service.timed(self.service)
        self._table, self._request_plugin = table, estimators.request
        self.elsewhere: RequestEstimator | None = None
        """For the other caches' requests. They come in batches, which would look like surges."""
        self.reported_at = 0.0
        self.downtime = 0.0
        """Time in which the proxy was not running. It is no sign that requests have ceased."""
        self.feed = Feed()
        self.times = OriginTimes(table)
        self.versioned = False
        self.counts_versions = True
        """False while the route's versions are known not to count its updates."""
        self._counts = table.requests
        self.changes = table.ints("changes", "I")
        self._version = table.ints("version", "q")  # one more than the version; 0 for unknown
        self._digest = table.ints("digest", "Q")
        self._variant = table.ints("variant", "I")
        self._seen_at = table.floats("seen_at")  # updates are accounted up to here
        self._counted = table.floats("requests_seen")  # and the requests up to then
        self._announced = table.ints("announced", "I")  # notified since the last reply
        self._unnumbered = table.ints("unnumbered", "I")  # of those, the ones with no version
        self._missed = table.ints("missed", "B")  # announced changes to go until it is trusted
        self._basis = table.ints("basis", "I")
        self._purges = table.ints("purges", "B")  # since the last reply
        self._purged_at = table.floats("purged_at")
        self.swept_at = -math.inf
        """The last purge by tag or prefix. Nobody knows which keys without a copy it meant."""

    @property
    def updates(self) -> UpdateEstimator:
        return self._update_estimator

    @updates.setter
    def updates(self, estimator: UpdateEstimator) -> None:
        self._update_estimator = estimator
        self._updates: UpdateEstimator = self._of_updates.timed(estimator)

    @property
    def estimators(self) -> dict[str, Estimator]:
        return {"request": self.requests, "update": self.updates, "service": self.service}

    @property
    def signals(self) -> str:
        """The best kind of signal that the route is getting."""
        if self.feed.healthy:
            return "purge" if self.feed.by_purges else "notify"
        return "version" if self.versioned else "validators"

    def request_rate(self, slot: int, now: float) -> float:
        record = self._of_requests
        rate = _rate(
            record, "rate", _SAFE_REQUEST_RATE, self._requests.rate, slot, now - self.downtime
        )
        if self.elsewhere:
            rate += _rate(
                record, "rate", 0.0, self.elsewhere.rate, slot, self.reported_at - self.downtime
            )
        return rate

    def request_rates(self, slots: Ints, now: float) -> Floats:
        rates = self.requests.rates(slots, now - self.downtime)
        return (
            rates + self.elsewhere.rates(slots, self.reported_at - self.downtime)
            if self.elsewhere
            else rates
        )

    def update_rate(self, slot: int) -> float:
        return _rate(self._of_updates, "rate", _SAFE_UPDATE_RATE, self._updates.rate, slot)

    def update_forecast(self, slot: int) -> float:
        return _rate(self._of_updates, "forecast", _SAFE_UPDATE_RATE, self._updates.forecast, slot)

    def outlook(self, slot: int, since: float) -> Outlook:
        try:
            outlook = self._updates.outlook(slot, since)
            try:
                if 0 <= outlook.rate + outlook.per_request < math.inf:
                    self._of_updates.answered.add("outlook")
                    return outlook
            except AttributeError:
                message = f"it must return an Outlook, not {shown(outlook)}"
                raise WrongAnswerError(message, outlook) from None
            except (TypeError, ValueError):
                pass
            raise _no_rate(outlook.per_request or outlook.rate)
        except Exception as error:
            self._of_updates.report("outlook", error)
            return Outlook(_SAFE_UPDATE_RATE)

    def unannounced(self, slot: int) -> float:
        return 1.0 if self._missed[slot] else self.feed.unannounced

    def unpurged(self, slot: int) -> float:
        return 1.0 if self._missed[slot] else self.feed.unpurged

    def is_announced(self, slot: int) -> bool:
        """Whether the route's feed is healthy, and is not one of purges that never name this key."""
        named = self._purged_at[slot] or not self.feed.by_purges
        return bool(self.feed.healthy and named and not self._missed[slot])

    def unpurged_shares(self, slots: Ints) -> Floats:
        return np.where(np.asarray(self._missed)[slots] > 0, 1.0, self.feed.unpurged)

    def unpurged_so_far(self, slot: int) -> float:
        """The same for a copy that a purge has just ended, which is itself a sign of a feed."""
        return 1.0 if self._missed[slot] else self.feed.missed_share

    def service_rates(self) -> tuple[float, float]:
        def of(index: int) -> float:
            rates = self._service.rates()
            try:
                return rates[index]
            except (TypeError, LookupError):
                message = f"it must return two rates per second, not {shown(rates)}"
                raise WrongAnswerError(message, rates) from None

        return _rate(self._of_service, "rates", 1.0, of, 0), _rate(
            self._of_service, "rates", 1.0, of, 1
        )

    def served(self, hit: bool, seconds: float) -> None:
        try:
            self._service.observe(hit, seconds)
        except Exception as error:
            self._of_service.report("observe", error)

    def requested(self, slot: int, count: int, now: float) -> None:
        if slot:
            self._counts[slot] += count
            try:
                self._requests.observe(slot, count, now - self.downtime)
            except Exception as error:
                self._of_requests.report("observe", error)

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
            self._of_requests.report("observe", error)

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
        self._observe(
            slot, now, now - self._seen_at[slot] if seen else 0.0, updates, 0.0, int(now), True
        )
        self._seen_at[slot] = now
        self._announced[slot] = min(self._announced[slot] + updates, _MOST)
        return updates

    def purged(self, slot: int, now: float) -> None:
        """Note a purge. It counts as an update only if the next reply proves one."""
        if slot:
            again = self._purges[slot] and now - self._purged_at[slot] < _ONE_PURGE
            self._purges[slot] = min(self._purges[slot] + (not again), 255)
            self._purged_at[slot] = now

    def trust_versions(self, trusted: bool) -> None:
        self.counts_versions = trusted

    def was_down(self, seconds: float) -> None:
        self.downtime = seconds

    def forgive(self, route: int) -> None:
        """Forget the changes that the feed seemed to miss, now that they may have been noise."""
        self.feed.missed, self.feed.streak = 0.0, 0
        self._table.view("missed")[self._table.view("route") == route] = 0

    def replied(self, slot: int, reply: Reply, prior: EntryState | None) -> None:
        """Learn from a reply; `prior` is the stored copy that it confirms or replaces."""
        seen = self._digest[slot] or self._announced[slot]
        elapsed = reply.started - self._seen_at[slot] if seen else math.inf
        if not slot or reply.behind or elapsed < 0:
            return  # something later has overtaken this reply
        self.versioned = reply.version is not None
        if seen:
            self._compare(slot, reply, prior, elapsed)
        elif reply.modified_ago is not None:
            self._observe(slot, reply.started, elapsed, None, reply.modified_ago, reply.stamp)
        self._counted[slot] = self._counts[slot]
        self._version[slot] = 0 if reply.version is None else reply.version + 1
        self._digest[slot], self._variant[slot] = reply.digest, reply.variant
        self._basis[slot], self._seen_at[slot] = reply.basis & 0xFFFFFFFF, reply.started
        self._announced[slot] = self._unnumbered[slot] = self._purges[slot] = 0

    def _compare(self, slot: int, reply: Reply, prior: EntryState | None, elapsed: float) -> None:
        """Count the updates between what was last seen of a key and this reply."""
        announced, known, ago = self._announced[slot], self._version[slot], reply.modified_ago
        updates: int | None
        if reply.version is not None and 0 < known <= reply.version + 1:
            updates = reply.version + 1 - known - self._unnumbered[slot]
        elif announced or (prior is not None and prior.behind):
            updates, ago = 0, None
        elif reply.unclear and self._purges[slot]:
            updates = None  # nothing can prove the purge, so the site is taken at its word
        elif (changed := self.changed(slot, reply, prior)) is None:
            return
        else:
            updates = None if changed else 0
            elapsed = reply.started - prior.confirmed_at if prior else elapsed
        missed = 1 if updates is None else max(0, updates)
        if self._purges[slot] and not announced:
            announced, missed = self.feed.judge_purges(self._purges[slot], missed > 0), 0
            if updates is None:
                updates, ago = announced, reply.started - self._purged_at[slot]
        elif (prior.voided if prior else self.swept_at > self._seen_at[slot]) and not announced:
            missed = 0  # a purge may have been meant for it
        self._observe(
            slot,
            reply.started,
            elapsed,
            updates,
            ago,
            reply.stamp if ago == reply.modified_ago else None,
            bool(announced or self._purges[slot] or (updates != 0 and not missed)),
        )
        if announced or missed:
            self._judge_feed(slot, announced, missed)

    def changed(self, slot: int, reply: Reply, prior: EntryState | None) -> bool | None:
        """None if there is nothing to compare the reply with."""
        if prior is not None:
            return prior.differs_from(reply)
        alike = (reply.variant, reply.basis & 0xFFFFFFFF) == (
            self._variant[slot],
            self._basis[slot],
        )
        return reply.digest != self._digest[slot] if alike and not reply.unclear else None

    def _judge_feed(self, slot: int, announced: int, missed: int) -> None:
        """A site's purges often leave out some kinds of page. Those keys are polled, and say
        nothing more of the rest. Notifications are judged as a whole."""
        feed, doubt = self.feed, self._missed[slot]
        if not feed.by_purges:
            feed.found(announced, missed)
            self._missed[slot] = not announced
            return
        if not doubt or not feed.healthy:
            feed.found(announced, missed)
        self._missed[slot] = doubt - bool(doubt) if announced else min(doubt + 2, _MOST_DOUBT)

    def _observe(
        self,
        slot: int,
        at: float,
        elapsed: float,
        updates: int | None,
        ago: float | None,
        stamp: int | None,
        announced: bool = False,
    ) -> None:
        if elapsed < math.inf and (updates is None or updates > 0):
            self.changes[slot] = min(self.changes[slot] + 1, _MOST)
        requests = max(0.0, self._counts[slot] - self._counted[slot])
        self._counted[slot] = self._counts[slot]
        stamp = None if ago is None else stamp
        try:
            self._updates.learn(
                slot, Finding(at, max(0.0, elapsed), requests, updates, ago, stamp, announced)
            )
        except Exception as error:
            self._of_updates.report("learn", error)
