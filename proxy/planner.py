"""Runs the policies' planners in a thread and puts their plans in force."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from weakref import WeakKeyDictionary

from freshcache import Plan
from freshcache.engine import planning
from freshcache.engine.scope import Scope

from .cache.core import Cache
from .cache.refreshing import Refresher
from .pacing import paced
from .routes import split_key
from .rules.urls import normal_host


class Planner:
    def __init__(
        self,
        cache: Cache,
        refresher: Refresher,
        announce: Callable[[Scope, Plan, tuple[str, ...]], Awaitable[None]] | None,
    ) -> None:
        """In a fleet, `announce` sends a plan to the other caches."""
        self._cache, self._refresher, self._announce = cache, refresher, announce
        self._adopted_at: WeakKeyDictionary[Scope, float] = WeakKeyDictionary()
        self._to_fetch: list[str] = []
        self._turn = asyncio.Lock()
        self.leading = announce is None
        """Whether this cache is the one that plans."""
        self.runs = 0
        self.seconds = 0.0

    def lead(self, leading: bool) -> None:
        if leading and not self.leading:
            self.replan()
        self.leading = leading

    def replan(self) -> None:
        """Plan soon and often again, as after a start."""
        for scope in self._cache.engine.scopes:
            planning.begin(scope, self._cache.clock(), afresh=True)

    async def plan_due(self) -> None:
        engine = self._cache.engine
        async with self._turn:
            for scope in engine.scopes:
                now = engine.advance(self._cache.clock())
                if scope.plan is not None and planning.expired(scope, self._adopted_at[scope]):
                    await paced(planning.follow(engine, scope, None))
                if self.leading and now >= planning.next_plan_at(scope):
                    await self._plan(scope, now)

    async def _plan(self, scope: Scope, now: float) -> None:
        planning.begin(scope, now)
        await paced(planning.fold_all(self._cache.engine))
        began = time.perf_counter()
        result = await asyncio.to_thread(planning.compute, scope, now)
        self.runs += 1
        self.seconds += time.perf_counter() - began
        if result is not None:
            if self._announce:
                await self._announce(scope, *result)
            await self.adopt(scope, *result)

    async def adopt(self, scope: Scope, plan: Plan, caches: tuple[str, ...]) -> None:
        """Follow this cache's part of a plan. A cache that it does not know of goes on alone."""
        engine = self._cache.engine
        if engine.peers.me not in caches:
            return
        mine = await asyncio.to_thread(plan.for_cache, caches.index(engine.peers.me))
        if scope in engine.scopes:
            self._adopted_at[scope] = engine.advance(self._cache.clock())
            await paced(planning.follow(engine, scope, mine))
            self._to_fetch = [
                key for key in reversed(mine.fetch or ()) if planning.fetches(scope, key)
            ]
            self.prefetch()

    def prefetch(self) -> None:
        """Start as many of the plan's fetches as the cap allows; the rest come on later calls."""
        cache = self._cache
        while self._to_fetch and self._refresher.has_room:
            host, path = split_key(self._to_fetch.pop())
            if normal_host(host) != host or not path:
                continue
            place = cache.router.place(host, path)
            stored = [
                entry for entry in cache.store.variants(host, place.path) if cache.current(entry)
            ]
            for entry in stored:
                if entry.refreshable:
                    cache.engine.refresh_at(entry, cache.clock())
            if not stored:
                self._refresher.fetch(place, b"", b"Accept-Encoding: gzip\r\n", None)
