"""Replication under equal loads."""

from freshcache import Plan, Snapshot
from freshcache.engine.peers import affinity
from freshcache.models import multicast

from .replicated import Replicated, as_plan


class EqualSplit(Replicated):
    """For a fleet: gives each key its best number of replicas; a full cache evicts on its own."""

    def plan(self, snapshot: Snapshot) -> Plan | None:
        if len(snapshot.caches) == 1:
            return None
        # With no limits, the marginal rule gives the replicas of Proposition 4.
        best = multicast.solve(
            snapshot.request_rate,
            snapshot.update_rate,
            snapshot.costs,
            len(snapshot.caches),
            preference=affinity(snapshot.ids, snapshot.caches),
        )
        return as_plan(snapshot, best)
