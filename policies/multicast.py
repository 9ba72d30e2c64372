"""Multicast-aware replication."""

from freshcache import Plan, Snapshot
from freshcache.engine.peers import affinity
from freshcache.models import multicast

from .replicated import Replicated, as_plan


class Multicast(Replicated):
    """For a fleet: adds the replicas that save most, within each cache's capacity."""

    def plan(self, snapshot: Snapshot) -> Plan | None:
        if len(snapshot.caches) == 1:
            return None
        best = multicast.solve(
            snapshot.request_rate,
            snapshot.update_rate,
            snapshot.costs,
            len(snapshot.caches),
            preference=affinity(snapshot.ids, snapshot.caches),
            **snapshot.limits,
        )
        return as_plan(snapshot, best)
