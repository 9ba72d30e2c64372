"""The scheduling problem, and the best schedule of one key at given prices for room."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints

OUT = -1
"""In a schedule, keys by slots, a cached copy has its age in slots; 0 is a download."""


def linear(age: Floats) -> Floats:
    return age


@dataclass(frozen=True)
class Problem:
    """Prices are one number, or one for each key."""

    demand: Floats
    """Requests, keys by slots."""
    size: Floats
    capacity: float
    miss_cost: ArrayLike
    """A request for a key that is not cached."""
    download_cost: ArrayLike
    """Bringing a key into the cache, or refreshing it."""
    hit_cost: ArrayLike = 0.0
    age_weight: ArrayLike = 1.0
    age_cost: Callable[[Floats], Floats] = linear
    """A hit also costs `age_weight` times this function of the copy's age in slots."""
    initial_age: ArrayLike = OUT
    """The age that a copy held from before would have in the first slot, at least 1."""

    def per_key(self, name: str) -> Floats:
        """A price as a column."""
        return np.broadcast_to(np.asarray(getattr(self, name), np.float64), len(self.demand))[
            :, None
        ]

    def key_costs(self, ages: Ints, keys: Ints) -> Floats:
        """The cost of each row of `ages` as a schedule for that element of `keys`."""
        hit = self.per_key("hit_cost")[keys] + self.per_key("age_weight")[keys] * self.age_cost(
            np.maximum(ages, 0.0)
        )
        serving = self.demand[keys] * np.where(ages == OUT, self.per_key("miss_cost")[keys], hit)
        return cast(
            Floats, (serving + (ages == 0) * self.per_key("download_cost")[keys]).sum(axis=1)
        )

    def cost(self, ages: Ints) -> float:
        """The total cost of a schedule."""
        return float(self.key_costs(ages, np.arange(len(ages))).sum())


def shortest_paths(problem: Problem, prices: Floats, fixed: Ints) -> Ints:
    """Every key's cheapest schedule when a unit of room costs `prices` in each slot.

    `fixed`, keys by slots, is 1 where a key must be cached, 0 where it must not, else -1.
    A path's nodes in a slot are: out, still the copy held from before, or downloaded in slot s.
    """
    keys, slots = problem.demand.shape
    miss, hit, download, weight, initial = (
        problem.per_key(name)
        for name in ("miss_cost", "hit_cost", "download_cost", "age_weight", "initial_age")
    )
    distance = np.full((keys, slots + 2), np.inf)
    distance[:, 0], distance[:, 1] = 0, np.where(initial[:, 0] >= 1, 0, np.inf)
    best_node = np.zeros((keys, slots), np.int64)
    for slot in range(slots):
        so_far, demand = distance.min(axis=1, keepdims=True), problem.demand[:, slot, None]
        distance[:, :1] = np.where(fixed[:, slot, None] == 1, np.inf, so_far + demand * miss)
        distance[:, slot + 2 : slot + 3] = so_far + download
        # An arc takes the gain of the slot that it enters, and the age cost takes its weight.
        held = np.where(
            fixed[:, slot, None] == 0, np.inf, demand * hit + prices[slot] * problem.size[:, None]
        )
        distance[:, 1:2] += held + demand * weight * problem.age_cost(np.maximum(initial, 0) + slot)
        distance[:, 2 : slot + 3] += held + demand * weight * problem.age_cost(
            np.arange(slot, -1.0, -1)
        )
        best_node[:, slot] = distance.argmin(axis=1)

    ages, node = np.empty((keys, slots), np.int64), best_node[:, -1]
    for slot in reversed(range(slots)):
        ages[:, slot] = np.select(
            [node == 0, node == 1], [OUT, initial[:, 0] + slot], slot + 2 - node
        )
        node = np.where(ages[:, slot] <= 0, best_node[:, slot - 1], node)
    return ages
