"""Feeds one stream of events to one policy's caches, and adds up their scores."""

import math
import random
from collections import Counter
from collections.abc import Callable, Iterable

from ..plugins import Plugin
from ..policy import Policy
from .records import BYPASS, PURGE
from .virtual import Score, Setup, Truth, VirtualCache, advance_all, exhaust
from .workload import Event

_ANNOUNCEMENTS: dict[str, Callable[[VirtualCache, str, float], None]] = {
    "notify": lambda cache, key, now: cache.notify(key, now),
    "purge": lambda cache, key, now: cache.purge(key, now),
}


class Run:
    """Requests go to the caches at random, and each cache overhears the others' fetches."""

    def __init__(
        self, policy: Plugin[Policy], setup: Setup, start: float, scored_from: float
    ) -> None:
        self.truth = Truth()
        names = [f"cache-{number:04}" for number in range(setup.caches)]
        self.caches = [VirtualCache(policy, setup, self.truth, start, name) for name in names]
        self._announce = _ANNOUNCEMENTS.get(setup.signals)
        self._scored_from = scored_from
        self.choose: Callable[[list[VirtualCache]], VirtualCache] = random.Random(setup.seed).choice
        """The load balancer."""
        ticks = setup.caches > 1 or any(scope.guard.on_tick for scope in self.caches[0].scopes)
        self._tick_at = start if ticks else math.inf
        if setup.caches > 1:
            for cache in self.caches:
                cache.others = [other for other in self.caches if other is not cache]
                cache.leading = cache is self.caches[0]
                cache.engine.peers.set_loads(dict.fromkeys(names, 1.0))

    @property
    def score(self) -> Score:
        return sum((cache.score for cache in self.caches), Score())

    def feed(self, events: Iterable[Event]) -> None:
        """Run events that come in order of time, after those of earlier calls."""
        if len(self.caches) > 1:
            self._feed_fleet(events)
            return
        (cache,) = self.caches
        timers, get = cache.engine.timers, cache.get
        for now, kind, key, size in events:
            if now >= self._scored_from:
                self._end_warmup()
            if now >= timers.next_at or now >= cache.plan_at:
                cache.advance(now)
            if now >= self._tick_at:
                self._tick(now)
            if kind:
                self._other(kind, key, now)
            else:
                get(key, size, now)

    def _feed_fleet(self, events: Iterable[Event]) -> None:
        for now, kind, key, size in events:
            if now >= self._scored_from:
                self._end_warmup()
            advance_all(self.caches, now)
            if now >= self._tick_at:
                self._tick(now)
                self._exchange_counts(now)
            if kind:
                self._other(kind, key, now)
            else:
                self.choose(self.caches).get(key, size, now)

    def _other(self, kind: int, key: str, now: float) -> None:
        if kind == BYPASS:
            self.caches[0].bypass(key)
        elif kind == PURGE:
            for cache in self.caches:
                cache.purge(key, now)
        else:
            self.truth.update(key, now)
            if self._announce:
                for cache in self.caches:
                    self._announce(cache, key, now)

    def _end_warmup(self) -> None:
        advance_all(self.caches, math.nextafter(self._scored_from, -math.inf))
        self._scored_from = math.inf
        for cache in self.caches:
            cache.score = Score()

    def _tick(self, now: float) -> None:
        self._tick_at = now + 1
        for cache in self.caches:
            exhaust(cache.engine.tick(now))

    def _exchange_counts(self, now: float) -> None:
        reports = [cache.engine.report() for cache in self.caches]
        total: Counter[tuple[int, int]] = Counter()
        for report in reports:
            total.update(report)
        for cache, own in zip(self.caches, reports, strict=True):
            exhaust(cache.engine.heard_of(total - own, now))
