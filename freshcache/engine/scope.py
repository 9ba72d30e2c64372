"""One route inside the engine: its policy, its entries and the deadlines that they get."""

import contextlib
import math
from dataclasses import dataclass

from ..blame import WrongAnswerError, explain, shown
from ..costs import Costs
from ..errors import InputError
from ..plugins import Plugin
from ..policy import Context, Item, Lifetime, Policy, Totals
from . import staleness
from .commons import Commons
from .entry_state import EntryState
from .guard import Guard
from .learner import Learner
from .ledger import Ledger
from .reply import Reply
from .table import key_id

_SHORTEST_REFRESH = 0.01
_UNCLEAR = Lifetime(60, reason="its updates cannot be told from its noise, so it gets a minute")
_INVALIDATED = Lifetime(0, reason="invalidated by a notification")


@dataclass(frozen=True)
class Rules:
    """What the engine needs to know of a route."""

    name: str
    policy: Plugin[Policy]
    costs: Costs
    max_staleness: float | None


def _interval(value: float) -> float:
    with contextlib.suppress(TypeError, ValueError):
        if float(value) > 0:
            return float(value)
    raise WrongAnswerError(f"plan_interval must be above 0, in seconds, not {shown(value)}", value)


def _served(entry: EntryState) -> staleness.Served:
    return staleness.Served(
        entry.hits, entry.age_sum / entry.hits, entry.hit_at - entry.confirmed_at
    )


class Scope(Context):
    """A reload makes new scopes. The learner and the ledger pass on by the route's name."""

    def __init__(self, engine: Commons, rules: Rules, learner: Learner, ledger: Ledger) -> None:
        self.engine = engine
        self.rules = rules
        self.learner = learner
        self.ledger = ledger
        self.table = engine.table
        self.number = key_id(rules.name) & 0xFFFFFFFF
        self.costs = rules.costs.per_round_trip(learner.times.usual)
        self.max_staleness = rules.max_staleness
        self.random = engine.random
        self.plan = self.goal_ratio = None
        self.recent_requests = 0.0
        self.relies_on_feed = learner.feed.healthy
        self.upheavals = learner.updates.upheavals
        self._counted = ledger.hits + ledger.misses
        self.planned_at = self.created_at = engine.now
        self.entries: list[EntryState] = []
        self._share = 1.0
        self.size = 0
        self.trusted_since = engine.trusted_since
        """A copy confirmed before this is no plain hit. Infinite once the scope is replaced."""
        try:
            policy = rules.policy.cls(rules.policy.options, self)
            self.guard = Guard(policy, engine.faults.record("policy", rules.policy))
            self.plan_interval = _interval(policy.plan_interval)
        except Exception as error:
            why = explain(error, rules.policy.cls)
            raise InputError(f"policy '{rules.policy.name}' failed to start{why}") from error

    @property
    def now(self) -> float:
        return self.engine.now

    @property
    def capacity(self) -> float:
        room = self.engine.room
        return max(room.capacity - room.size + self.size, room.capacity / room.routes)

    @property
    def max_items(self) -> float:
        room = self.engine.room
        free = room.max_items - room.items
        return max(free + len(self.entries), room.max_items / room.routes)

    @property
    def service_rates(self) -> tuple[float, float]:
        return self.learner.service_rates()

    @property
    def caches(self) -> int:
        return self.engine.peers.count

    @property
    def totals(self) -> Totals:
        ledger = self.ledger
        outdated = ledger.outdated_exact + ledger.outdated_estimated
        return Totals(
            ledger.hits + ledger.misses,
            ledger.origin_requests,
            outdated,
            ledger.settled + ledger.misses,
            self.learner.feed.missed_total,
        )

    @property
    def hits(self) -> int:
        return self.ledger.hits

    @property
    def origin_seconds(self) -> float:
        return self.ledger.origin_seconds

    @property
    def origin_time(self) -> float | None:
        return self.learner.times.usual if self.rules.costs.timed else None

    @property
    def share(self) -> float:
        return self._share * self.engine.peers.share

    def apportion(self, scopes: "list[Scope]") -> None:
        """Work out its part of the requests among the routes with the same `policy` setting."""
        alike = (s.recent_requests + 1e-9 for s in scopes if s.rules.policy is self.rules.policy)
        self._share = (self.recent_requests + 1e-9) / sum(alike)

    def tick(self) -> None:
        requests = self.ledger.hits + self.ledger.misses
        self.recent_requests = 0.95 * self.recent_requests + requests - self._counted
        self._counted = requests
        if self.guard.on_tick:
            self.guard.on_tick()

    def rank(self, item: Item) -> int:
        return self.engine.peers.rank(item.id)

    def requested(self, slot: int, count: int, now: float) -> None:
        """Count requests that came to this cache."""
        self.learner.requested(slot, count, now)
        unreported = self.engine.unreported
        if unreported is not None and slot:
            unreported[self.number, self.table.ids[slot]] += count

    def timed(self, slot: int, seconds: float, unchanged: bool) -> None:
        """Learn from the time that a reply took, where the costs depend on it."""
        if slot and self.rules.costs.timed:
            self.learner.times.observe(slot, seconds, unchanged)
            self.costs = self.rules.costs.scaled(self.learner.times.usual)

    def fold(self, entry: EntryState) -> None:
        """Pass the hits since the last fold on to the estimators and the ledger."""
        if count := entry.hits - entry.folded:
            entry.folded, entry.hit_at = entry.hits, entry.used_at
            if entry.slot:
                self.requested(entry.slot, count, entry.used_at)
            if entry.behind:
                entry.versions_served += count * entry.behind
                self.ledger.count_exact(count, entry.behind, self.costs.stale)
                self._spent(entry, count * entry.behind)
            else:
                entry.unsettled += count
        self._batch(entry)

    def _batch(self, entry: EntryState) -> None:
        # Batches grow with the evidence, so that what is unfolded never matters much.
        if entry.behind:
            size = 1
        elif entry.slot:
            size = min(8 + int(self.table.requests[entry.slot]) // 2, self.engine.largest_batch)
        else:
            size = self.engine.largest_batch
        entry.fold_at = entry.hits + size
        if entry.review_hits is not None and entry.review_hits < entry.fold_at:
            entry.fold_at = entry.review_hits

    def settle(self, entry: EntryState, reply: Reply | None, purged: bool = False) -> None:
        """Count the staleness of an entry's hits, from a newer reply or else from its rate."""
        if entry.hits != entry.folded:
            self.fold(entry)
        hits = entry.unsettled
        if not hits:
            return
        entry.unsettled = 0
        if reply.unclear if reply else entry.unclear:
            return  # their staleness is unknown, and the key's rate was learned from noise
        outdated = versions = 0.0
        if not entry.slot:
            pass
        elif reply is None or (reply.version is None and entry.differs_from(reply) is None):
            unannounced = self.learner.unpurged_so_far(entry.slot) if purged else entry.unannounced
            if unannounced:
                outdated, versions = staleness.unchecked(_served(entry), entry.outlook, unannounced)
        elif (elapsed := reply.started - entry.confirmed_at) > 0:
            updates: int | None = None if reply.digest != entry.digest and not entry.behind else 0
            if reply.version is not None and entry.version is not None:
                updates = max(0, reply.version - entry.version - entry.behind)
            if updates != 0:
                ago = None if entry.behind else reply.modified_ago
                outdated, versions = staleness.checked(
                    _served(entry), entry.outlook, elapsed, updates, ago
                )
        self.ledger.count_estimated(hits, hits * outdated, hits * versions, self.costs.stale)
        self._spent(entry, hits * versions)

    def _spent(self, entry: EntryState, versions: float) -> None:
        if versions and self.engine.spending:
            self.engine.spending.add(entry.key, versions * self.costs.stale)

    def decide(self, entry: EntryState, afresh: bool = False) -> None:
        """Ask the policy for a lifetime and hold it to the route's rules.

        `afresh` means that the entry's present deadlines are void, so there is no waiting on them.
        """
        if entry.voided:
            return
        ceiling = self.max_staleness
        blind = entry.unclear and not entry.behind and not self.learner.is_announced(entry.slot)
        if blind and ceiling and self.guard.policy.needs_rates:
            answer = _UNCLEAR
        elif not entry.behind:
            answer = self.guard.lifetime(entry)
        elif ceiling is None:
            answer = _INVALIDATED
        elif (reaction := self.guard.on_update(entry)) is not None:
            answer = reaction
        elif afresh:
            answer = self.guard.lifetime(entry)
        else:
            entry.review_hits, entry.due = None, entry.fresh_until
            self._batch(entry)
            return

        if ceiling is not None:
            fresh, usable = min(answer.fresh, ceiling), min(answer.fresh + answer.stale, ceiling)
        elif entry.behind:
            fresh = usable = 0.0
        else:
            fresh, usable = entry.origin_fresh, entry.origin_fresh + entry.origin_stale
        start = entry.confirmed_at
        entry.due = entry.fresh_until = start + fresh
        entry.stale_until = (
            start + usable if entry.refreshable and usable > fresh else entry.fresh_until
        )
        entry.reason = answer.reason
        if answer.review is not None:
            entry.due = min(start + answer.review, math.nextafter(entry.fresh_until, -math.inf))
        entry.review_hits, entry.review_refresh = answer.review_hits, answer.review_refresh
        if answer.refresh is not None and entry.index < 0:
            if ceiling is not None:  # an outsider has no timer, so a request brings on the check
                entry.due = entry.fresh_until = min(entry.fresh_until, start + answer.refresh)
                entry.stale_until = entry.fresh_until
        elif answer.refresh is not None and entry.refreshable:
            delay = answer.refresh if entry.behind else max(answer.refresh, _SHORTEST_REFRESH)
            self.engine.timers.set(entry, max(start + delay, self.engine.now))
        elif entry.refresh_at < math.inf:
            self.engine.timers.set(entry, math.inf)
        self._batch(entry)
