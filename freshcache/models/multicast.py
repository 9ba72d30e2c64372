"""Equally loaded caches of limited size, where any miss refreshes every replica for free.

From Abolhassani, Tadrous and Eryilmaz, section IV. The paper writes Kβp for `request_rate`, λ for
`update_rate` and K for `caches`. Its caches have one slot each: `max_items=1`.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints
from ..costs import Costs
from . import equal_split
from ._catalogue import best_fit, catalogue
from ._replicas import Placement, gain, priced, spread

__all__ = ["Placement", "marginal_cost", "most_popular", "solve"]


def marginal_cost(
    request_rate: ArrayLike, update_rate: ArrayLike, replicas: ArrayLike, caches: int, costs: Costs
) -> Floats:
    """What one replica more adds to the cost per second (equation 10).

    The paper's listing of Algorithm 2 drops a factor K − l from it.
    """
    requests, updates, _ = catalogue(request_rate, update_rate)
    held = np.asarray(replicas, np.float64)
    return gain(requests, updates, held / caches, costs) - gain(
        requests, updates, (held + 1) / caches, costs
    )


def solve(
    request_rate: ArrayLike,
    update_rate: ArrayLike,
    costs: Costs,
    caches: int,
    *,
    size: ArrayLike | None = None,
    capacity: float = math.inf,
    max_items: float = math.inf,
    preference: ArrayLike | None = None,
) -> Placement:
    """Algorithm 2: add the cheapest replica while it gains and there is room.

    `preference`, keys by caches, says where each key would rather be: the highest first.
    """
    requests, updates, sizes = catalogue(request_rate, update_rate, size)
    # A key's marginal cost only rises, so Proposition 4 counts the replicas that gain at all.
    wanted = equal_split.replicas(requests, updates, costs, caches) * (sizes <= capacity)
    if capacity == math.inf:  # then a key is out unless its first replica is among the best
        first = -marginal_cost(requests, updates, 0, caches, costs)
        wanted *= np.bincount(
            best_fit(first, sizes, capacity, max_items * caches), minlength=len(wanted)
        )
    key = np.repeat(np.arange(len(wanted)), wanted)
    earlier = np.arange(len(key)) - np.repeat(np.cumsum(wanted) - wanted, wanted)
    saving = -marginal_cost(requests[key], updates[key], earlier, caches, costs)
    chosen = best_fit(saving, sizes[key], capacity * caches, max_items * caches)
    counts = np.bincount(key[chosen], minlength=len(wanted))
    return _placed(
        (requests, updates, sizes), costs, counts, caches, (capacity, max_items), preference
    )


def most_popular(
    request_rate: ArrayLike,
    update_rate: ArrayLike,
    costs: Costs,
    caches: int,
    *,
    size: ArrayLike | None = None,
    capacity: float = math.inf,
    max_items: float = math.inf,
    preference: ArrayLike | None = None,
) -> Placement:
    """The baseline: one replica each of the most requested keys that fit."""
    arrays = requests, _, sizes = catalogue(request_rate, update_rate, size)
    counts = np.zeros(len(requests), np.int64)
    counts[
        best_fit(requests * (sizes <= capacity), sizes, capacity * caches, max_items * caches)
    ] = 1
    return _placed(arrays, costs, counts, caches, (capacity, max_items), preference)


def _placed(
    arrays: tuple[Floats, Floats, Floats],
    costs: Costs,
    counts: Ints,
    caches: int,
    limits: tuple[float, float],
    preference: ArrayLike | None,
) -> Placement:
    requests, updates, sizes = arrays
    cached = np.flatnonzero(counts)
    cached = cached[np.argsort(-requests[cached], kind="stable")]
    liking = None if preference is None else np.asarray(preference)[cached]
    holders = spread(counts[cached], sizes[cached], caches, *limits, liking)
    return priced(requests, updates, costs, cached, holders, np.full(caches, 1 / caches))
