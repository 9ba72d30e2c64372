"""Caches that overhear each other: the cost of a placement, and putting replicas on caches."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Flags, Floats, Ints
from ..costs import Costs


@dataclass(frozen=True)
class Placement:
    cached: Ints
    """The keys that some cache holds, by index."""
    holders: Flags
    """Those keys by caches."""
    loads: Floats
    """Each cache's share of the requests."""
    cost: float

    @property
    def replicas(self) -> Ints:
        return np.asarray(self.holders.sum(axis=1), np.int64)


def gain(request_rate: Floats, update_rate: Floats, share: ArrayLike, costs: Costs) -> Floats:
    """The cost per second that is saved by serving this share of a key's requests from cache.

    The other requests go to the origin, and each refreshes every replica.
    """
    served = np.asarray(share, np.float64)
    ageing = costs.stale * update_rate * (request_rate > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        staleness = np.where(ageing > 0, ageing / np.where(served > 1 - 1e-12, 0, 1 - served), 0)
    return np.asarray(served * (request_rate * costs.fetch - staleness), np.float64)


def priced(
    requests: Floats, updates: Floats, costs: Costs, cached: Ints, holders: Flags, loads: Floats
) -> Placement:
    held = np.flatnonzero(holders.sum(axis=1))
    cached, holders = cached[held], holders[held]
    saved = float(gain(requests[cached], updates[cached], holders @ loads, costs).sum())
    return Placement(cached, holders, loads, costs.fetch * float(requests.sum()) - saved)


def spread(
    replicas: Ints,
    size: Floats,
    caches: int,
    capacity: float,
    max_items: float,
    preference: ArrayLike | None,
) -> Flags:
    """Put each key on the caches that it prefers and that have room; a replica may find none.

    Without preferences the replicas are dealt round the table, which fills equal slots exactly.
    """
    if preference is None:
        order = ((np.cumsum(replicas) - replicas)[:, None] + np.arange(caches)) % caches
    else:
        order = np.argsort(np.asarray(preference), axis=1)[:, ::-1]
    holders = np.zeros((len(replicas), caches), bool)
    np.put_along_axis(holders, order, np.arange(caches) < replicas[:, None], axis=1)
    if np.all(size @ holders <= capacity) and np.all(holders.sum(axis=0) <= max_items):
        return holders
    holders[:] = False
    room, slots = [capacity] * caches, [max_items] * caches
    for key in np.argsort(-replicas, kind="stable").tolist():  # the hardest to place go first
        needed = float(size[key])
        able = [c for c in order[key].tolist() if room[c] >= needed and slots[c] >= 1]
        for cache in able[: replicas[key]]:
            holders[key, cache] = True
            room[cache] -= needed
            slots[cache] -= 1
    return holders
