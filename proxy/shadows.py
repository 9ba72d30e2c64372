"""Feeds the shadow policies from live traffic, within a small budget of processor time."""

import asyncio
import math
import time
from collections import defaultdict

from freshcache import Policy
from freshcache.engine.core import Engine
from freshcache.engine.scope import Scope
from freshcache.plugins import Plugin
from freshcache.replay.shadow import ShadowSet
from freshcache.replay.virtual import Score, Setup

from .pacing import Clock, paced
from .sample import Sample

_BUDGET = 0.005
"""The part of one core that the shadows may use. Beyond it the sample is halved.

The event loop loses two or three times as much again, to sampling and to colder processor caches.
"""
_MOST_KEYS = 20_000
_WIDEN_AFTER = 600.0


class Shadows:
    """The live policy runs on the same sample too, so that like is compared with like."""

    def __init__(self, engine: Engine, sample: Sample, clock: Clock) -> None:
        self._engine, self._sample = engine, sample
        self._clock = clock
        self.policies: dict[str, Plugin[Policy]] = {}
        self._sets: dict[Scope, ShadowSet] = {}
        self._halvings = 0
        self._turn = asyncio.Lock()
        self._credit = self._used = 0.0
        self._began = self._ran_at = clock()
        self.totals: defaultdict[tuple[str, str], list[float]] = defaultdict(lambda: [0.0] * 4)
        """By policy and role: requests, origin requests, outdated responses and cost."""

    @property
    def sample(self) -> float:
        return 0.5**self._halvings

    @property
    def exact(self) -> bool:
        """Whether the shadows see every key, its real updates, and the rules that would apply."""
        known = all(
            s.max_staleness is not None and s.learner.signals == "notify" for s in self._sets
        )
        return bool(self._sets) and known and not self._halvings and self._engine.peers.count == 1

    def configure(self, policies: dict[str, Plugin[Policy]]) -> None:
        self.policies = policies
        self._restart(0)

    def _restart(self, halvings: int) -> None:
        self._sample.restart(halvings if self.policies else None)
        self._halvings, self._sets = self._sample.halvings, {}
        self._began, self._credit, self._used = self._clock(), 0.25, 0.0

    async def run(self) -> None:
        """Call a few times a second."""
        async with self._turn:
            if self.policies:
                await self._feed()

    async def _feed(self) -> None:
        if self._sample.halvings != self._halvings:
            self._restart(self._sample.halvings)
        now, sets, queues = self._clock(), self._sets, self._sample.take()
        for scope in queues.keys() & set(self._engine.scopes) - sets.keys():
            setup = Setup(
                scope.costs,
                "version" if scope.learner.versioned else "validators",
                scope.capacity,
                scope.max_items,
                scope.max_staleness or math.inf,
                tracked_keys=2 * _MOST_KEYS,
            )
            sets[scope] = ShadowSet(
                [scope.rules.policy, *self.policies.values()],
                setup,
                self.sample,
                queues[scope][0][0],
            )
        names = [(name, "shadow") for name in self.policies]

        def feed() -> float:
            began = time.thread_time()
            for scope, shadows in sets.items():
                shadows.feed(queues.get(scope, ()), now)
            return time.thread_time() - began

        spent = await asyncio.to_thread(feed)
        for scope, shadows in sets.items():
            for name, cache in zip(
                [(scope.rules.policy.name, "live"), *names], shadows.caches, strict=True
            ):
                score, cache.score = cache.score, Score()
                figures = (
                    score.requests,
                    score.origin_requests,
                    score.outdated,
                    score.cost(scope.costs),
                )
                self.totals[name] = [a + b for a, b in zip(self.totals[name], figures, strict=True)]
        if sets is self._sets:
            await self._keep_to_budget(spent, now)

    async def _keep_to_budget(self, spent: float, now: float) -> None:
        self._credit = min(self._credit + _BUDGET * (now - self._ran_at), 0.25) - spent
        self._used, self._ran_at = self._used + spent, now
        keys = max(
            (len(s.truth.rates) + len(s.truth.versions) / 4 for s in self._sets.values()), default=0
        )
        running = now - self._began
        if self._credit < 0 or keys > _MOST_KEYS:
            self._restart(self._halvings + 1)
        elif (
            self._halvings
            and running > _WIDEN_AFTER
            and self._used < _BUDGET * running / 4
            and keys < _MOST_KEYS / 4
        ):
            self._restart(self._halvings - 1)
            await paced(map(self._engine.watch, self._engine.entries()))
