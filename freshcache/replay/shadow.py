"""Runs other policies beside the live one, on a sample of one route's keys."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from ..plugins import Plugin
from ..policy import Policy
from .virtual import Setup, Truth, VirtualCache, advance_all, exhaust

Seen = tuple[float, str, int, float | None]
"""Time, key, and for a request its size and the update rate to assume (None where notifications
give the real updates). A notification has minus its count of updates as size; a purge has -1,
and 0 as rate."""


class _Assumed(Truth):
    """Without notifications nobody knows when a key changed, so updates are drawn at its rate."""

    def __init__(self) -> None:
        super().__init__()
        self.rates: dict[str, tuple[float, float]] = {}
        self._random = np.random.default_rng(0)
        self.catch_up = self.draw

    def draw(self, key: str, now: float) -> None:
        rate, since = self.rates.get(key, (0.0, now))
        if now > since:
            self.rates[key] = rate, now
            if count := int(self._random.poisson(min(rate * (now - since), 1e9))):
                self.update(key, now - (now - since) * self._random.beta(1, count), count)


class ShadowSet:
    """Caches without bodies or origin traffic, with room in proportion to the sample."""

    def __init__(
        self, policies: Sequence[Plugin[Policy]], setup: Setup, sample: float, now: float
    ) -> None:
        self.truth = _Assumed()
        scaled = dataclasses.replace(
            setup, capacity=setup.capacity * sample, max_items=max(1, setup.max_items * sample)
        )
        self.caches = [VirtualCache(policy, scaled, self.truth, now) for policy in policies]

    def feed(self, events: Iterable[Seen], until: float) -> None:
        truth = self.truth
        for now, key, size, rate in events:
            advance_all(self.caches, now)
            if size < 0:
                truth.update(key, now, -size)
                for cache in self.caches:
                    (cache.notify if rate is None else cache.purge)(key, now)
                continue
            truth.draw(key, now)
            truth.rates[key] = rate or 0.0, now
            for cache in self.caches:
                cache.get(key, size, now)
        advance_all(self.caches, until)
        for cache in self.caches:
            exhaust(cache.engine.tick(until))
