"""Multicast-aware replication."""

from typing import Any

import numpy as np

from freshcache import Item, Lifetime, Plan, Snapshot
from freshcache.models import load_split, multicast

from .planned import Planned


def as_plan(snapshot: Snapshot, best: multicast.Placement) -> Plan:
    """Each key's value is what one of its replicas saves."""
    cached = best.cached
    saved = load_split.gain(
        snapshot.request_rate[cached],
        snapshot.update_rate[cached],
        best.holders @ best.loads,
        snapshot.costs,
    )
    return Plan(snapshot.ids[cached], np.maximum(saved, 0) / best.replicas, holders=best.holders)


class Multicast(Planned):
    """For a fleet: adds the replicas that save most, within each cache's capacity.

    A planned copy is never checked: the misses of the caches without it keep it fresh.
    """

    admits_overheard = True

    @property
    def alone(self) -> bool:
        return self.context.plan is None or self.context.caches == 1

    def limits(self, snapshot: Snapshot) -> dict[str, Any]:
        return snapshot.limits

    def plan(self, snapshot: Snapshot) -> Plan | None:
        if len(snapshot.caches) == 1:
            return None
        snapshot = snapshot.after_purges()
        best = multicast.solve(
            snapshot.request_rate,
            snapshot.update_rate,
            snapshot.costs,
            len(snapshot.caches),
            preference=snapshot.preference,
            **self.limits(snapshot),
        )
        return as_plan(snapshot, best)

    def admit(self, item: Item) -> bool:
        return self.alone or item.planned is not None

    def lifetime(self, item: Item) -> Lifetime:
        if self.alone:
            return self.on_its_own(item)
        return Lifetime(reason="refreshed by other caches' misses")

    def on_update(self, item: Item) -> Lifetime:
        return self.lifetime(item)  # the models price the wait
