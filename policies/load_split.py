"""Load splitting."""

import math
from typing import Any

import numpy as np

from freshcache import Context, Item, Lifetime, Plan, Snapshot
from freshcache.arrays import Floats
from freshcache.models import load_split

from .multicast import Multicast, as_plan

_NOTICEABLE = 0.15
"""Loads that differ by less count as the same, so that noise moves no keys."""


class LoadSplit(Multicast):
    """Sends each key's optimal share of requests to the origin: by chance, or by placement."""

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        self._loads: dict[tuple[str, ...], Floats] = {}

    def plan(self, snapshot: Snapshot) -> Plan | None:
        loads = self._loads.get(
            snapshot.caches, np.full(len(snapshot.caches), 1 / len(snapshot.caches))
        )
        if not np.allclose(snapshot.loads, loads, rtol=_NOTICEABLE, atol=0.01):
            loads = snapshot.loads
        self._loads = {snapshot.caches: loads}
        if np.ptp(loads) == 0:
            return super().plan(snapshot)
        snapshot = snapshot.after_purges()
        best = load_split.place(
            snapshot.request_rate, snapshot.update_rate, snapshot.costs, loads, **snapshot.limits
        )
        return as_plan(snapshot, best)

    def _share(self, item: Item) -> float:
        return float(
            load_split.share(
                item.request_rate, item.update_rate * item.unpurged, self.context.costs
            )
        )

    def priority(self, item: Item) -> float:
        if self.alone:
            return item.request_rate * self._share(item) ** 2 / item.weight
        return super().priority(item)

    def on_its_own(self, item: Item) -> Lifetime:
        # A coin for each request gives a geometric run of hits, which is drawn in one go.
        if item.note is None or item.note[0] != item.confirmed_at or not item.hits:
            share, luck = self._share(item), 1 - self.context.random.random()
            item.note = (
                item.confirmed_at,
                int(math.log(luck) / math.log(min(share, 1 - 1e-12))) if share else 0,
            )
        if item.hits >= item.note[1]:
            return Lifetime(0, reason="the next request is the origin's share")
        return Lifetime(review_hits=item.note[1], reason="serving the cache's share")
