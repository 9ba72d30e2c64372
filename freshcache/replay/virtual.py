"""The engine as a cache with no bodies, in front of an origin that answers at once."""

import math
import random
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ..costs import USUAL_ORIGIN_TIME, Costs
from ..engine import planning
from ..engine.core import Engine, Use
from ..engine.entry import Entry
from ..engine.learner import Estimators
from ..engine.reply import Reply
from ..engine.scope import Rules, Scope
from ..engine.table import key_id
from ..plan import Plan
from ..plugins import Plugin
from ..policy import Policy

Signals = Literal["notify", "purge", "version", "validators"]
_EVENTS_PER_PLAN = 50
"""A plan waits for this many requests: in a sparse trace most intervals would see none."""


class Route(NamedTuple):
    name: str
    policy: Plugin[Policy] | None
    """None for the policy that is being tried."""
    costs: Costs
    max_staleness: float


@dataclass(frozen=True)
class Setup:
    """The conditions of a run. Limits are per cache."""

    costs: Costs = field(default_factory=Costs)
    signals: Signals = "validators"
    capacity: float = math.inf
    max_items: float = math.inf
    max_staleness: float = math.inf
    caches: int = 1
    last_modified: bool = True
    """Whether replies carry `Last-Modified`, in whole seconds, once a key has been updated."""
    tracked_keys: int = 4_000_000
    seed: int = 0
    unchanged_time: float = 1.0
    """The part of a key's origin time that a check takes if it finds no change."""
    estimators: Estimators | None = None
    routes: tuple[Route, ...] = ()
    """Those before the last, which has the costs and the ceiling above."""
    route_of: Callable[[str], int] | None = None
    """The number of a key's route."""
    room_assumed: bool = False
    """Whether `max_items` is there only to spare the replay's own memory."""

    def ceiling(self, key: str) -> float:
        number = self.route_of(key) if self.route_of else len(self.routes)
        return self.routes[number].max_staleness if self.routes[number:] else self.max_staleness


@dataclass(slots=True)
class Score:
    """What really happened, by the true versions. No policy sees it."""

    requests: int = 0
    hits: int = 0
    fetches: int = 0
    checks: int = 0
    new_bodies: int = 0
    outdated: int = 0
    versions_behind: int = 0
    fetch_seconds: float = field(default=0.0, compare=False)
    check_seconds: float = field(default=0.0, compare=False)
    new_body_seconds: float = field(default=0.0, compare=False)

    def __add__(self, other: "Score") -> "Score":
        return Score(*(getattr(self, name) + getattr(other, name) for name in self.__slots__))

    @property
    def origin_seconds(self) -> float:
        return self.fetch_seconds + self.check_seconds

    @property
    def origin_requests(self) -> int:
        return self.fetches + self.checks

    def cost(self, costs: Costs) -> float:
        fetches, checks, bodies = (
            (self.fetch_seconds, self.check_seconds, self.new_body_seconds)
            if costs.timed
            else (self.fetches, self.checks, self.new_bodies)
        )
        origin = costs.fetch * fetches + costs.check * checks + costs.update * bodies
        return origin + costs.stale * self.versions_behind


class Truth:
    """The origin's state."""

    def __init__(self) -> None:
        self.versions: dict[str, int] = {}
        self.modified: dict[str, float] = {}
        self.seconds: dict[str, float] = {}
        """How long a full reply takes, for the keys of which that is known."""
        self.catch_up: Callable[[str, float], None] | None = None
        """Called before a fetch, for a truth that is made up as it is needed."""

    def update(self, key: str, now: float, count: int = 1) -> None:
        self.versions[key] = self.versions.get(key, 0) + count
        self.modified[key] = now


class VirtualCache:
    """An entry's payload is the true version that it holds."""

    def __init__(
        self,
        policy: Plugin[Policy],
        setup: Setup,
        truth: Truth,
        now: float,
        name: str | None = None,
    ) -> None:
        self.setup = setup
        self.truth = truth
        self.score = Score()
        self.stored: dict[str, Entry] = {}
        self.others: list[VirtualCache] = []
        """The caches that overhear this one."""
        self.leading = True
        routes = [
            *(Rules(r.name, r.policy or policy, r.costs, r.max_staleness) for r in setup.routes),
            Rules("replay", policy, setup.costs, setup.max_staleness),
        ]
        self.engine = Engine(
            now,
            random.Random(f"{setup.seed} {name or 'local'}"),
            self._forget,
            capacity=setup.capacity,
            max_items=setup.max_items,
            tracked_keys=setup.tracked_keys,
            estimators=setup.estimators,
            learning=any(rules.policy.cls.needs_rates for rules in routes),
            name=name if setup.caches > 1 else None,
            largest_batch=1
            if setup.caches > 1
            else 32,  # spares a sweep before each exchange of counts
        )
        self.scopes = self.engine.configure(routes, now)
        self.scope = self.scopes[-1]
        self.plan_at = min(map(planning.next_plan_at, self.scopes))
        self._planned_after = [0] * len(routes)
        self._route_of = setup.route_of
        self._versioned = setup.signals in ("notify", "version")

    def _forget(self, entry: Entry) -> None:
        del self.stored[entry.key]

    def _scope(self, key: str) -> Scope:
        return self.scopes[self._route_of(key)] if self._route_of else self.scope

    def get(self, key: str, size: int, now: float) -> None:
        """A request. Call `advance` first."""
        engine, score = self.engine, self.score
        score.requests += 1
        entry = self.stored.get(key)
        if entry is not None:
            use = None if now < entry.due else engine.use(entry, now)
            if use is None or use is not Use.EXPIRED:
                score.hits += 1
                if behind := self.truth.versions.get(key, 0) - entry.payload:
                    score.outdated += 1
                    score.versions_behind += behind
                engine.hit(entry, now)
                if use and use is Use.STALE:
                    self._fetch(key, size, entry, now, True)
                return
        engine.miss(self._scope(key), key, entry, now)
        self._fetch(key, size, entry, now, False)

    def bypass(self, key: str) -> None:
        """A request that goes to the origin whatever is stored."""
        self.score.requests += 1
        self.score.fetches += 1
        self.score.fetch_seconds += self.truth.seconds.get(key, USUAL_ORIGIN_TIME)

    def notify(self, key: str, now: float) -> None:
        entry = self.stored.get(key)
        self.engine.notify(
            self._scope(key), key, self.truth.versions[key], (entry,) if entry else (), now
        )

    def purge(self, key: str, now: float) -> None:
        entry = self.stored.get(key)
        self.engine.purge(self._scope(key), key, (entry,) if entry else (), now)

    @property
    def next_at(self) -> float:
        """Nothing in the background is due before this."""
        return min(self.engine.timers.next_at, self.plan_at)

    def advance(self, now: float) -> None:
        """Run the background checks and plans that are due by `now`, each at its own time."""
        while True:
            if entry := self.engine.next_refresh(min(now, self.plan_at)):
                self._fetch(entry.key, entry.size, entry, self.engine.timers.popped_at, True)
            elif self.plan_at <= now:
                self._plan(self.plan_at, now)
            else:
                return

    def _plan(self, at: float, until: float) -> None:
        number, scope = min(enumerate(self.scopes), key=lambda each: planning.next_plan_at(each[1]))
        requests = scope.ledger.hits + scope.ledger.misses
        # Planning is linear in the keys, so it also waits for requests in proportion to them.
        timed = scope.plan is not None and scope.plan.fetch is not None
        needed = 0 if timed else max(_EVENTS_PER_PLAN, self.engine.table.count)
        due = self.leading and requests - self._planned_after[number] >= (
            needed if scope.plan else 1
        )
        planning.begin(scope, self.engine.advance(at if due else until))
        self.plan_at = min(map(planning.next_plan_at, self.scopes))
        if due:
            self._planned_after[number] = requests
            exhaust(planning.fold_all(self.engine))
            if result := planning.compute(scope, at):
                caches = self, *self.others
                parts = [result[0].for_cache(result[1].index(c.engine.peers.me)) for c in caches]
                for cache, part in zip(caches, parts, strict=True):
                    cache.engine.advance(at)
                    exhaust(planning.follow(cache.engine, cache.scopes[number], part))
                for cache, part in zip(caches, parts, strict=True):
                    cache._prefetch(cache.scopes[number], part, at)

    def _prefetch(self, scope: Scope, plan: Plan, now: float) -> None:
        table = self.engine.table
        for key in plan.fetch or ():
            if planning.fetches(scope, key):
                self._fetch(
                    key, table.size[table.find(key_id(key))] or 1, self.stored.get(key), now, True
                )

    def _fetch(
        self, key: str, size: int, entry: Entry | None, now: float, background: bool
    ) -> None:
        engine, score = self.engine, self.score
        scope = self._scope(key) if entry is None else entry.scope
        if self.truth.catch_up:
            self.truth.catch_up(key, now)
        version = self.truth.versions.get(key, 0)
        changed = entry is None or entry.payload != version
        seconds = self.truth.seconds.get(key, USUAL_ORIGIN_TIME)
        seconds *= 1 if changed else self.setup.unchanged_time
        if background:
            score.checks += 1
            score.check_seconds += seconds
            score.new_bodies += changed
            score.new_body_seconds += changed * seconds
        else:
            score.fetches += 1
            score.fetch_seconds += seconds
        engine.charge(scope, key, background)
        engine.worked(scope, key, background, seconds)
        reply = Reply(size, version + 1, now, version if self._versioned else None, seconds=seconds)
        if version and self.setup.last_modified:
            reply.stamp = int(self.truth.modified[key] // 1)
            reply.modified_ago = now // 1 - reply.stamp
        if kept := engine.received(scope, key, reply, entry, now, background=background):
            kept.payload, self.stored[key] = version, kept
        for other in self.others:
            scope = other._scope(key)
            offer = scope.guard.policy.admits_overheard
            if kept := other.engine.received(
                scope, key, reply, other.stored.get(key), now, offer=offer
            ):
                kept.payload, other.stored[key] = version, kept


def advance_all(caches: Sequence[VirtualCache], now: float) -> None:
    """Run several caches' background work in order of time."""
    while (first := min(caches, key=lambda cache: cache.next_at)).next_at <= now:
        first.advance(first.next_at)


def exhaust(steps: Iterable[object]) -> None:
    """Run a stepwise job of the engine's to its end."""
    deque(steps, maxlen=0)
