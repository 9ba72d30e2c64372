"""Caches that overhear each other and take unequal shares of the requests.

From "Optimal Load-Splitting and Distributed-Caching for Dynamic Content" by Abolhassani, Tadrous
and Eryilmaz, section III. The paper writes βp for `request_rate`, λ for `update_rate`, y for a
key's share and s for `loads`.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from ..arrays import Flags, Floats, Ints
from ..costs import Costs
from ._catalogue import best_fit, catalogue
from ._replicas import Placement, gain, priced

__all__ = ["Optimum", "Placement", "best_loads", "gain", "place", "share", "solve"]

_MOST_SUBSETS = 4096


@dataclass(frozen=True)
class Optimum:
    """Theorem 1. With Q cached keys, `cached[n]` is on caches n to Q − 1; cache Q holds nothing."""

    cached: Ints
    shares: Floats
    loads: Floats
    cost: float


def share(request_rate: ArrayLike, update_rate: ArrayLike, costs: Costs) -> Floats:
    """The best share of each key's requests to serve from cache. The rest refresh it."""
    fetching = costs.fetch * np.asarray(request_rate, np.float64)
    ageing = costs.stale * np.asarray(update_rate, np.float64)
    return np.asarray(
        1 - np.sqrt(np.where(fetching > ageing, ageing / np.maximum(fetching, 1e-300), 1))
    )


def solve(
    request_rate: ArrayLike,
    update_rate: ArrayLike,
    costs: Costs,
    *,
    size: ArrayLike | None = None,
    capacity: float = math.inf,
    max_items: float = math.inf,
) -> Optimum:
    """The least cost of any number of caches. The limits apply to the fullest, which holds all."""
    requests, updates, sizes = catalogue(request_rate, update_rate, size)
    shares = share(requests, updates, costs)
    saving = (np.sqrt(costs.fetch * requests) * shares) ** 2  # equation 12
    cached = best_fit(saving, sizes, capacity, max_items)
    cached = cached[np.argsort(-shares[cached], kind="stable")]
    steps = np.append(shares[cached], 0.0)
    loads = np.append(steps[:-1] - steps[1:], 1 - steps[0])
    return Optimum(
        cached,
        shares[cached],
        loads,
        costs.fetch * float(requests.sum()) - float(saving[cached].sum()),
    )


def _subsets(loads: Floats, usable: Flags) -> tuple[Floats, Flags]:
    """The sums of sets of usable caches, ascending, with their sets. Exact up to 12 caches."""
    sums, sets = np.zeros(1), np.zeros((1, len(loads)), bool)
    for cache in np.flatnonzero(usable):
        larger = sets.copy()
        larger[:, cache] = True
        sums, sets = np.concatenate([sums, sums + loads[cache]]), np.concatenate([sets, larger])
        grid = _MOST_SUBSETS if len(sums) > _MOST_SUBSETS else 1e14
        kept = np.unique(np.ceil(sums * grid - 1e-2), return_index=True)[1]
        sums, sets = sums[kept], sets[kept]
    return sums, sets


def _nearest(requests: Floats, updates: Floats, costs: Costs, sums: Floats) -> tuple[Ints, Floats]:
    """For each key the better of the sums just below and just above its share, and its gain.

    Proposition 1 only adds one cache to the set below, which is not always the set above.
    """
    above = np.minimum(np.searchsorted(sums, share(requests, updates, costs)), len(sums) - 1)
    below = np.maximum(above - 1, 0)
    low, high = (gain(requests, updates, sums[at], costs) for at in (below, above))
    return np.where(high > low, above, below), np.maximum(low, high)


def place(
    request_rate: ArrayLike,
    update_rate: ArrayLike,
    costs: Costs,
    loads: ArrayLike,
    *,
    size: ArrayLike | None = None,
    capacity: float = math.inf,
    max_items: float = math.inf,
) -> Placement:
    """The best caches for each key, given their loads. Under limits, the best keys choose first."""
    requests, updates, sizes = catalogue(request_rate, update_rate, size)
    weights = np.asarray(loads, np.float64)
    if weights.ndim != 1 or not np.all(np.isfinite(weights) & (weights >= 0)) or not weights.sum():
        raise ValueError("loads must be a list of numbers, 0 or more and not all 0")
    weights = weights / weights.sum()
    worth = gain(requests, updates, share(requests, updates, costs), costs) * (sizes <= capacity)
    keys = np.flatnonzero(worth > 0)
    keys = keys[
        np.argsort(-worth[keys] / (sizes[keys] if capacity < math.inf else 1), kind="stable")
    ]
    holders, usable, done = np.zeros((len(keys), len(weights)), bool), weights > 0, 0
    while done < len(keys) and usable.any():
        sums, sets = _subsets(weights, usable)
        rest = keys[done:]
        holders[done:] = sets[_nearest(requests[rest], updates[rest], costs, sums)[0]]
        over = (holders.cumsum(axis=0) > max_items) | (
            (holders * sizes[keys, None]).cumsum(axis=0) > capacity
        )
        if not over.any():
            break
        done = int(np.argmax(over.any(axis=1)))  # the first key that a cache has no room for
        usable &= ~over[done]
        holders[done:] = False
    return priced(requests, updates, costs, keys, holders, weights)


def best_loads(
    request_rate: ArrayLike, update_rate: ArrayLike, costs: Costs, caches: int
) -> Floats:
    """Good loads for a given number of unlimited caches, largest first.

    Exact when there are enough for Theorem 1. Otherwise a local search, no worse than equal loads.
    """
    requests, updates, _ = catalogue(request_rate, update_rate)
    optimum = solve(requests, updates, costs)
    exact = optimum.loads[optimum.loads > 0]
    if len(exact) <= caches:
        return np.sort(np.pad(exact, (0, caches - len(exact))))[::-1]
    cached = optimum.cached[np.argsort(-requests[optimum.cached])[:5000]]

    def normal(logs: Floats) -> Floats:
        weights: Floats = np.exp(logs - logs.max())
        return weights / float(weights.sum())

    def loss(logs: Floats) -> float:
        sums = _subsets(normal(logs), np.ones(caches, bool))[0]
        return -float(_nearest(requests[cached], updates[cached], costs, sums)[1].sum())

    starts = [-slope * np.minimum(np.arange(caches), 12.0) for slope in (0, 0.2, 0.4, 0.7, 1.2)]
    if caches <= 8:
        search = {"maxfev": 60 * caches}
        starts += [
            minimize(loss, start + 1, method="Nelder-Mead", options=search).x for start in starts
        ]
    return np.sort(normal(min(starts, key=loss)))[::-1]
