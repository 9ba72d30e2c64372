"""Replication under equal loads."""

from typing import Any

from freshcache import Snapshot

from .multicast import Multicast


class EqualSplit(Multicast):
    """For a fleet: gives each key its best number of replicas; a full cache evicts on its own."""

    def limits(self, snapshot: Snapshot) -> dict[str, Any]:
        return {}  # without limits, the marginal rule gives the replicas of Proposition 4
