"""Popularity- and lifetime-aware placement: a notification invalidates, the next request refetches.

The paper writes λ for `request_rate`, μ_L for `update_rate`, and μ_H and μ_M for the service rates
of a hit and a miss.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints
from ._catalogue import best_fit, catalogue

HIT_SERVICE_RATE = 4546.0
MISS_SERVICE_RATE = 1225.0

Rates = TypeVar("Rates", float, Floats)


@dataclass(frozen=True)
class Solution:
    """The keys to cache, by index, and the hits per second that they give."""

    cached: Ints
    hit_rate: float


def service_capacity(
    update_rate: Rates, hit: float = HIT_SERVICE_RATE, miss: float = MISS_SERVICE_RATE
) -> Rates:
    """The highest request rate for a key that one server keeps up with (Corollary 1)."""
    return (hit + update_rate) * miss / (miss + update_rate)


def hit_probability(
    request_rate: Rates,
    update_rate: Rates,
    hit: float = HIT_SERVICE_RATE,
    miss: float = MISS_SERVICE_RATE,
) -> Rates:
    """The share of a cached key's requests that hit (Theorem 1).

    The theorem holds up to the service capacity. A proxy serves concurrently and can go beyond
    it, where the formula still rises with the request rate and stays below 1.
    """
    hit = max(hit, miss)
    below = miss * (hit + update_rate) * (request_rate + update_rate)
    below = below + (hit - miss) * request_rate * update_rate
    return (miss + update_rate) * hit * request_rate / (below + 1e-300)


def hit_rate(
    request_rate: Rates,
    update_rate: Rates,
    hit: float = HIT_SERVICE_RATE,
    miss: float = MISS_SERVICE_RATE,
) -> Rates:
    """A cached key's hits per second: the index by which PALAP ranks."""
    return request_rate * hit_probability(request_rate, update_rate, hit, miss)


def solve(
    request_rate: ArrayLike,
    update_rate: ArrayLike,
    *,
    size: ArrayLike | None = None,
    capacity: float = math.inf,
    max_items: float = math.inf,
    hit: float = HIT_SERVICE_RATE,
    miss: float = MISS_SERVICE_RATE,
    by_popularity: bool = False,
) -> Solution:
    """Cache the keys with the highest hit rate, or with `by_popularity` the paper's baseline."""
    requests, updates, sizes = catalogue(request_rate, update_rate, size)
    hits = hit_rate(requests, updates, hit, miss)
    cached = best_fit(requests if by_popularity else hits, sizes, capacity, max_items)
    return Solution(cached[np.argsort(-hits[cached], kind="stable")], float(np.sum(hits[cached])))
