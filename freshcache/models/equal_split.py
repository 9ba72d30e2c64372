"""Equally loaded caches of unlimited size that overhear each other.

From "Optimal Load-Splitting and Distributed-Caching for Dynamic Content" by Abolhassani, Tadrous
and Eryilmaz, section IV. The paper writes βp for `request_rate`, λ for `update_rate` and K for
`caches`. Under a capacity the same cost is minimised by `multicast.solve`.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Ints
from ..costs import Costs
from ._catalogue import catalogue
from ._replicas import gain
from .load_split import share


def replicas(request_rate: ArrayLike, update_rate: ArrayLike, costs: Costs, caches: int) -> Ints:
    """The best number of replicas of each key (Proposition 4). One that changes is never on all."""
    if caches < 1:
        raise ValueError("there must be at least one cache")
    requests, updates, _ = catalogue(request_rate, update_rate)
    missing = 1 - share(requests, updates, costs)
    best = np.floor(caches + 0.5 - np.sqrt(0.25 + (caches * missing) ** 2))
    return np.clip(best, 0, caches - (updates * costs.stale > 0)).astype(np.int64)


def cost(request_rate: ArrayLike, update_rate: ArrayLike, costs: Costs, caches: int) -> float:
    """The cost per second with those replicas (Lemma 2)."""
    requests, updates, _ = catalogue(request_rate, update_rate)
    shares = replicas(requests, updates, costs, caches) / caches
    return costs.fetch * float(requests.sum()) - float(gain(requests, updates, shares, costs).sum())
