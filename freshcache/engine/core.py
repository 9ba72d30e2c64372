"""The calls through which a driver, the proxy or a replay, runs the engine."""

import math
import random
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from enum import Enum
from typing import Protocol, cast

from .commons import Commons
from .entry import Entry
from .holdings import Holdings
from .learner import Estimators, Learner
from .ledger import Ledger
from .reply import Reply
from .room import Room
from .scope import Rules, Scope
from .spending import Spending
from .table import KeyTable, key_id
from .timers import Timers


class Use(Enum):
    """What may be done with a stored copy."""

    FRESH = "serve it"
    STALE = "serve it, and check it in the background"
    EXPIRED = "ask the origin first"


class Observer(Protocol):
    """Is shown the traffic of a sample of keys."""

    def samples(self, key: str) -> bool: ...
    def requested(self, scope: Scope, key: str, slot: int, size: int, now: float) -> None: ...
    def notified(self, scope: Scope, key: str, updates: int, now: float) -> None: ...
    def purged(self, scope: Scope, key: str, now: float) -> None: ...


class Engine(Commons):
    """Owns capacity, deadlines and accounts. The driver owns the index of keys and the bodies.

    A driver may read all of its state, and changes it only through these calls.
    """

    timers: Timers[Entry]

    def __init__(
        self,
        now: float,
        rng: random.Random,
        on_remove: Callable[[Entry], None],
        *,
        capacity: float = math.inf,
        max_items: float = math.inf,
        tracked_keys: int = 1_000_000,
        estimators: Estimators | None = None,
        learning: bool = True,
        name: str | None = None,
        observer: Observer | None = None,
        spending: Spending | None = None,
        largest_batch: int = 32,
    ) -> None:
        """`name` makes it one cache of a fleet. `largest_batch` is the most hits that wait to be folded."""
        table = KeyTable(tracked_keys if learning else 1)
        super().__init__(now, rng, Room(capacity, max_items), table, name, spending, largest_batch)
        self.learning = learning
        self.scopes: list[Scope] = []
        self.learners: dict[str, Learner] = {}
        self.ledgers: dict[str, Ledger] = {}
        self.removals: Counter[str] = Counter()
        self._observer = observer
        self._holdings = Holdings(self.room)
        self._estimators = estimators or Estimators.load()
        self._on_remove = on_remove

    def configure(self, routes: Sequence[Rules], now: float) -> list[Scope]:
        """Put new routes in force, or raise and change nothing. Move old entries with `adopt`."""
        self.now = now
        scopes = []
        for rules in routes:
            if rules.name not in self.learners:
                self.learners[rules.name] = Learner(self.table, self._estimators, self.faults)
                self.ledgers[rules.name] = Ledger()
            scopes.append(Scope(self, rules, self.learners[rules.name], self.ledgers[rules.name]))
        for old in self.scopes:
            old.trusted_since = math.inf
        self.scopes, self.room.routes = scopes, len(scopes)
        self._holdings.scopes = scopes + [old for old in self._holdings.scopes if old.entries]
        for scope in scopes:
            scope.apportion(scopes)
        return scopes

    def limit(self, capacity: float, max_items: float) -> None:
        """Lower limits hold once `trim` has run."""
        self.room.capacity, self.room.max_items = capacity, max_items

    def advance(self, now: float) -> float:
        """For a driver that is about to read or plan. The other calls bring their own time."""
        self.now = now
        return now

    def adopt(self, entry: Entry, scope: Scope, now: float) -> None:
        """Move an entry of a replaced scope under its route's new rules."""
        self.now = now
        entry.scope.fold(entry)
        self._holdings.discard(entry)
        entry.scope, entry.note = scope, None
        self.watch(entry)
        if entry.slot:
            self.table.route[entry.slot] = scope.number
        self._holdings.add(entry)
        scope.decide(entry, afresh=True)

    def tick(self, now: float) -> Iterator[None]:
        """Run about once a second. When a feed breaks or a whole site changes, lifetimes are redone."""
        self.now = now
        if self.spending:
            self.spending.fade(now)
        for scope in self.scopes:
            scope.apportion(self.scopes)
            scope.tick()
            relied, scope.relies_on_feed = scope.relies_on_feed, scope.learner.feed.healthy
            known, scope.upheavals = scope.upheavals, scope.learner.updates.upheavals
            shaken = known != scope.upheavals or (relied and not scope.relies_on_feed)
            for entry in self.entries() if shaken else ():
                if entry.scope is scope:
                    scope.decide(entry)
                yield

    def distrust(self, before: float) -> None:
        """Revalidate every copy that was confirmed before that time."""
        self.trusted_since = max(self.trusted_since, before)
        for scope in self.scopes:
            scope.trusted_since = self.trusted_since

    def use(self, entry: Entry, now: float) -> Use:
        """Judge a copy for a request. Before `entry.due` a trusted one is FRESH."""
        self.now = now
        if entry.confirmed_at < self.trusted_since:
            return Use.EXPIRED
        if entry.due <= now and entry.due < entry.fresh_until:
            entry.scope.decide(entry)
        if now < entry.fresh_until:
            return Use.FRESH
        return Use.STALE if now < entry.stale_until else Use.EXPIRED

    def hit(self, entry: Entry, now: float) -> None:
        """A request was answered from the copy."""
        scope = entry.scope
        ledger = scope.ledger
        age = now - entry.confirmed_at
        ledger.hits += 1
        ledger.age_sum += age
        ledger.by_age[int(age).bit_length()] += 1
        entry.age_sum += age
        entry.used_at = now
        entry.hits = hits = entry.hits + 1
        if entry.watched:
            self.now = now
            if scope.guard.on_request:
                scope.guard.on_request(entry)
            if self._observer and not self._show(scope, entry.key, entry.slot):
                self.watch(entry)
        if hits >= entry.fold_at:
            self.now = now
            scope.fold(entry)
            if entry.review_hits is not None and hits >= entry.review_hits:
                scope.decide(entry)

    def miss(self, scope: Scope, key: str, entry: Entry | None, now: float) -> None:
        """A request has to wait for the origin. `entry` is its expired copy, if there is one."""
        self.now = now
        scope.ledger.misses += 1
        if entry is None:
            if scope.guard.on_unstored:
                scope.guard.on_unstored(key)
            if self.learning:
                slot = self.table.track(key_id(key), scope.number, now)
                scope.requested(slot, 1, now)
                self._show(scope, key, slot)
            return
        scope = entry.scope  # it differs if a reload came between the request and this call
        if entry.slot:
            scope.fold(entry)
            scope.requested(entry.slot, 1, now)
            self._show(scope, key, entry.slot)
        entry.used_at = now
        if entry.index < 0:
            if scope.guard.on_unstored:
                scope.guard.on_unstored(key)
        elif scope.guard.on_request:
            scope.guard.on_request(entry)

    def watch(self, entry: Entry) -> None:
        """Decide whether an entry's hits need more than a count."""
        sampled = self._observer is not None and self._observer.samples(entry.key)
        entry.watched = sampled or entry.scope.guard.on_request is not None

    def _show(self, scope: Scope, key: str, slot: int) -> bool:
        """Show the observer a request, if it samples that key."""
        if not (self._observer and self._observer.samples(key)):
            return False
        if size := self.table.size[slot]:
            self._observer.requested(scope, key, slot, size, self.now)
        return True

    def passed(self, scope: Scope) -> None:
        """A request went to the origin with no thought of storing the reply."""
        scope.ledger.misses += 1

    def report(self) -> Counter[tuple[int, int]]:
        """Take the requests that the peers have yet to hear of."""
        counts, self.unreported = self.unreported or Counter(), Counter()
        return counts

    def heard_of(self, counts: Mapping[tuple[int, int], int], now: float) -> Iterator[None]:
        """Count what the other caches have reported: requests by route number and key id."""
        scopes = {scope.number: scope for scope in self.scopes}
        for (route, id), count in counts.items():
            if route in scopes and self.learning and count:
                scopes[route].learner.reported(self.table.track(id, route, now), count, now)
            yield
        for scope in self.scopes:
            scope.learner.reported_at = now

    def next_refresh(self, now: float) -> Entry | None:
        """The next copy whose background check is due by then."""
        while (entry := self.timers.pop(now)) and entry.review_refresh:
            self.now = max(self.now, self.timers.popped_at)
            entry.scope.decide(entry)
            if entry.refresh_at <= self.now + 1e-6:
                self.timers.set(entry, math.inf)
                break
        return entry

    def refresh_at(self, entry: Entry, moment: float) -> None:
        """Check a copy in the background then, whatever its policy said."""
        self.timers.set(entry, moment)

    def charge(self, scope: Scope, key: str, background: bool) -> None:
        """An origin round trip begins."""
        scope.ledger.origin_requests += 1
        if not scope.rules.costs.timed:
            self._pay(scope, key, background, 1.0)

    def worked(self, scope: Scope, key: str, background: bool, seconds: float) -> None:
        """The origin took that long over a round trip."""
        scope.ledger.origin_seconds += seconds
        if scope.rules.costs.timed:
            self._pay(scope, key, background, seconds)

    def _pay(self, scope: Scope, key: str, background: bool, amount: float) -> None:
        if background:
            scope.ledger.check_cost += (cost := scope.rules.costs.check * amount)
        else:
            scope.ledger.fetch_cost += (cost := scope.rules.costs.fetch * amount)
        if self.spending:
            self.spending.add(key, cost)

    def received(
        self,
        scope: Scope,
        key: str,
        reply: Reply,
        entry: Entry | None,
        now: float,
        *,
        background: bool = False,
        offer: bool = True,
    ) -> Entry | None:
        """A shareable reply came. Returns the entry that holds it, or None if none does.

        `entry` is the stored copy that it confirms or replaces. With `offer` false, a key that
        is not stored is only learned from.
        """
        self.now = now
        slot = self.table.track(key_id(key), scope.number, now) if self.learning else 0
        unchanged = entry is not None and entry.digest == reply.digest
        if reply.seconds is not None:
            scope.timed(slot, reply.seconds, unchanged)
        if background and not unchanged:
            costs = scope.rules.costs
            scope.ledger.update_cost += costs.update * (
                (reply.seconds or 0.0) if costs.timed else 1
            )
        if entry is not None:
            scope.settle(entry, reply)
        if slot:
            first = not self.table.size[slot]
            self.table.size[slot] = min(reply.size, 0xFFFFFFFF)
            if first and not background:
                self._show(scope, key, slot)  # its first request, now known to be cacheable
            scope.learner.replied(slot, reply, entry)
        if entry is None:
            if not offer:
                return None
            entry = Entry(scope, key, slot, now)
            entry.confirm(reply)
            if not self._admit(entry):
                return None
        else:
            size = entry.size
            entry.confirm(reply)
            entry.size = size
            self.resize(entry, reply.size, now)
            if entry.index < 0:
                return None
        scope.decide(entry, afresh=True)
        return entry

    def _admit(self, entry: Entry) -> bool:
        room = self.room
        if entry.size > room.capacity or not entry.scope.guard.admit(entry):
            return False
        while room.short(entry.size, 1):
            if not room.items or not self._evict(entry):
                return False
        self.watch(entry)
        self._holdings.add(entry)
        return True

    def outsider(self, scope: Scope, key: str, reply: Reply) -> Entry:
        """An entry for a copy that is kept elsewhere, as on disk. It takes no room, and teaches nothing."""
        entry = Entry(scope, key, self.table.find(key_id(key)), self.now)
        entry.confirm(reply)
        return entry

    def recall(self, entry: Entry, now: float, offer: bool) -> bool:
        """Give an outsider its deadlines. With `offer`, store it if it is worth the room."""
        self.now = entry.used_at = now
        if self.learning:
            entry.slot = slot = self.table.track(key_id(entry.key), entry.scope.number, now)
            if slot and not self.table.size[slot]:
                self.table.size[slot] = min(entry.size, 0xFFFFFFFF)
        stored = offer and self._admit(entry)
        entry.scope.decide(entry, afresh=True)
        return stored

    def hit_outside(self, entry: Entry, now: float) -> None:
        """A request was answered from an outsider, which will not be seen again."""
        self.now = now
        entry.watched = False  # it may have been stored once, but `on_request` is past
        if entry.scope.guard.on_unstored:
            entry.scope.guard.on_unstored(entry.key)
        self.hit(entry, now)
        self._show(entry.scope, entry.key, entry.slot)
        entry.scope.settle(entry, None)

    def priority_outside(self, entry: Entry) -> float:
        """What an outsider is worth where it is.

        The policy is shown a memory of one item, so that none ranks as a newcomer on probation.
        """
        most, self.room.max_items = self.room.max_items, 1
        try:
            return entry.scope.guard.priority(entry)
        finally:
            self.room.max_items = most

    def rebase(self, entry: Entry, digest: int, basis: int) -> None:
        """A stored copy's digest has been made again, in the way that its successor's will be."""
        entry.digest, entry.basis = digest, basis

    def resize(self, entry: Entry, size: int, now: float) -> None:
        """A stored copy now takes this much. Making room for it may evict it."""
        self.now, room = now, self.room
        if size > room.capacity:
            self.remove(entry, "capacity", now)
            return
        growth, entry.size = size - entry.size, size
        entry.scope.size += growth
        room.size += growth
        while growth > 0 and entry.index >= 0 and room.short(0, 0):
            self._evict(None)

    def make_room(self, scope: Scope, key: str, reply: Reply) -> Iterator[None]:
        """Evict for a large reply one victim a step, so that `received` need not do it at once."""
        newcomer = Entry(scope, key, self.table.find(key_id(key)), self.now)
        newcomer.confirm(reply)
        if reply.size <= self.room.capacity and scope.guard.admit(newcomer):
            while self.room.items and self.room.short(reply.size, 0) and self._evict(newcomer):
                yield

    def trim(self) -> Iterator[None]:
        """Evict, one victim a step, until lowered limits hold."""
        while self.room.short(0, 0):
            self._evict(None)
            yield

    def notify(
        self, scope: Scope, key: str, version: int | None, entries: Iterable[Entry], now: float
    ) -> None:
        """The origin reports an update of `key`, whose stored copies are `entries`."""
        self.now = now
        slot = self.table.track(key_id(key), scope.number, now) if self.learning else 0
        version = version if scope.learner.counts_versions else None
        news = scope.learner.notified(slot, version, now)
        if news and self._observer and self._observer.samples(key):
            self._observer.notified(scope, key, news, now)
        for entry in entries:
            behind = entry.behind + news
            if version is not None and entry.version is not None:
                behind = max(entry.behind, version - entry.version)
            if behind > entry.behind:
                if entry.hits != entry.folded:
                    entry.scope.fold(entry)
                entry.behind = behind
                entry.scope.decide(entry)

    def purge(
        self,
        scope: Scope,
        key: str,
        entries: Iterable[Entry],
        now: float,
        *,
        soft: bool = False,
        reason: str = "purge",
    ) -> None:
        """The origin withdraws `key`, and of its stored copies those in `entries`."""
        self.now = now
        slot = self.table.find(key_id(key)) if self.learning else 0
        scope.learner.purged(slot, now)
        if slot and self._observer and self._observer.samples(key):
            self._observer.purged(scope, key, now)
        for entry in entries:
            entry.scope.settle(entry, None, purged=True)
            (self.expire if soft else self.remove)(entry, reason, now)

    def sweep(self, now: float) -> None:
        """A purge by tag or prefix begins."""
        for learner in self.learners.values():
            learner.swept_at = now

    def tracks(self, key: str) -> bool:
        return bool(self.table.find(key_id(key)))

    def expire(self, entry: Entry, reason: str, now: float) -> None:
        """Keep a copy only to revalidate it, or to stand in while the origin fails."""
        entry.voided = entry.voided or "soft"
        entry.reason = f"expired by a {reason}"
        entry.due = entry.fresh_until = entry.stale_until = min(entry.fresh_until, now)
        entry.review_hits = None

    def restored(self, entry: Entry, used_at: float, trusted: bool) -> None:
        """A copy is from before a restart. One that may have been purged or updated unheard is
        kept only to revalidate it."""
        entry.used_at = min(used_at, entry.used_at)
        if not trusted:
            self.expire(entry, "restart", self.now)
            self.timers.set(entry, math.inf)
            entry.voided = "hard"

    def remove(self, entry: Entry, reason: str, now: float) -> None:
        """Drop a stored copy."""
        self.now = now
        entry.scope.settle(entry, None)
        self._holdings.discard(entry)
        if entry.timer_at < math.inf:
            self.timers.set(entry, math.inf)
        self.removals[reason] += 1
        self._on_remove(entry)
        entry.payload = None

    def entries(self) -> Iterator[Entry]:
        """Every entry, without copying the lists. The cache may change between steps.

        Going backward is what makes that safe: a removal moves only the last entry, so one that
        stays is never skipped, though it may come twice.
        """
        for scope in self._holdings.scopes[::-1]:  # replaced scopes first: entries leave those
            index = len(scope.entries)
            while (index := min(index, len(scope.entries)) - 1) >= 0:
                yield cast(Entry, scope.entries[index])

    def _evict(self, newcomer: Entry | None) -> bool:
        victim = self._holdings.victim(newcomer)
        if victim is not None:
            self.remove(victim, "capacity", self.now)
        return victim is not None
