"""What to cache and refresh in each time slot, for known demand and a cost on age.

From the paper on age-aware scheduling that docs/papers.md describes: column generation gives a
lower bound, and repeated rounding turns it into a schedule.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import linprog

from ..arrays import Floats, Ints
from ..costs import Costs
from ._slots import OUT, Problem, linear, shortest_paths

__all__ = [
    "OUT",
    "Problem",
    "Schedule",
    "linear",
    "paper_instance",
    "pba",
    "rba",
    "solve",
    "with_costs",
]

_EPSILON = 1e-6


@dataclass(frozen=True)
class Schedule:
    ages: Ints
    """Keys by slots: the copy's age in slots, 0 where it is downloaded, `OUT` where it is absent."""
    cost: float
    lower_bound: float
    """No schedule costs less."""


class _Master:
    """The restricted master problem: a weight for each column, which is one key's schedule."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.everyone = np.arange(len(problem.demand))
        self.fixed = np.full(problem.demand.shape, -1)
        self.fixed[problem.size > problem.capacity] = 0
        self.keys: Ints = self.everyone[:0]
        self.columns: Ints = self.fixed[:0]

    def _add(self, keys: Ints, columns: Ints) -> None:
        rows = np.unique(np.c_[np.r_[self.keys, keys], np.r_[self.columns, columns]], axis=0)
        self.keys, self.columns = rows[:, 0], rows[:, 1:]

    def generate(self) -> tuple[Floats, float]:
        """Solve the relaxation. Returns how far each key is cached in each slot, and a bound."""
        problem, everyone = self.problem, self.everyone
        rules = self.fixed[self.keys]
        lawful = ((rules < 0) | (rules == (self.columns != OUT))).all(axis=1)
        self.keys, self.columns = self.keys[lawful], self.columns[lawful]
        self._add(everyone, np.where(self.fixed == 1, 0, OUT))  # these always fit together
        size, bound = problem.size / problem.capacity, -np.inf
        while True:
            cached, count = self.columns != OUT, len(self.keys)
            choice = sparse.csr_array((np.ones(count), (self.keys, np.arange(count))))
            result = linprog(
                problem.key_costs(self.columns, self.keys),
                A_ub=sparse.csr_array((cached * size[self.keys, None]).T),
                b_ub=np.ones(cached.shape[1]),
                A_eq=choice,
                b_eq=np.ones(len(everyone)),
                method="highs",
            )
            if not result.success:
                raise ArithmeticError(f"HiGHS could not solve the master problem: {result.message}")
            prices = np.maximum(-result.ineqlin.marginals, 0)
            best = shortest_paths(problem, prices / problem.capacity, self.fixed)
            priced = problem.key_costs(best, everyone) + size * ((best != OUT) @ prices)
            bound = max(bound, float(priced.sum() - prices.sum()))
            better = np.flatnonzero(
                priced < result.eqlin.marginals - _EPSILON * (1 + np.abs(priced))
            )
            extent = choice @ (cached * result.x[:, None])
            self._add(better, best[better])
            if len(self.keys) == count:
                return extent, bound

    def round(self, extent: Floats) -> bool:
        """Algorithm 3: fix what is wholly cached, and the fraction nearest to whole. False if none."""
        size, fixed = self.problem.size, self.fixed
        distance = np.minimum(extent, 1 - extent)
        fractional = (distance > _EPSILON) & (fixed < 0)
        if not fractional.any():
            return False
        fixed[extent >= 1 - _EPSILON] = 1
        key, slot = np.unravel_index(np.where(fractional, distance, np.inf).argmin(), fixed.shape)
        fits = size[key] <= self.problem.capacity - size @ (fixed[:, slot] == 1)
        fixed[key, slot] = extent[key, slot] >= 0.5 and fits
        fixed[(fixed < 0) & (size[:, None] > self.problem.capacity - size @ (fixed == 1))] = 0
        return True


def solve(problem: Problem) -> Schedule:
    """A schedule that fits the capacity in every slot, and a lower bound on any schedule's cost."""
    master, free = _Master(problem), np.zeros(problem.demand.shape[1])
    ages = shortest_paths(problem, free, master.fixed)
    if np.all(problem.size @ (ages != OUT) <= problem.capacity):
        return Schedule(ages, problem.cost(ages), problem.cost(ages))
    extent, bound = master.generate()
    while master.round(extent):
        extent = master.generate()[0]
    # Columns with one placement may differ in their refreshes, so the cheapest is found anew.
    ages = shortest_paths(problem, free, np.where(extent > 0.5, -1, 0))
    return Schedule(ages, problem.cost(ages), min(bound, problem.cost(ages)))


def _greedy(problem: Problem, merit: Floats) -> Ints:
    ages = np.full(problem.demand.shape, OUT)
    kept = problem.per_key("initial_age")[:, 0].astype(np.int64)
    weight, download = problem.per_key("age_weight")[:, 0], problem.per_key("download_cost")[:, 0]
    for slot, demand in enumerate(problem.demand.T):
        too_old = demand * weight * problem.age_cost(np.maximum(kept, 0.0)) >= download / 2
        age, room = np.where(too_old | (kept < 1), 0, kept), problem.capacity
        for key in np.argsort(-merit[:, slot], kind="stable").tolist():
            if demand[key] > 0 and problem.size[key] <= room:
                ages[key, slot] = age[key]
                room -= problem.size[key]
        kept = np.where(ages[:, slot] == OUT, OUT, ages[:, slot] + 1)
    return ages


def pba(problem: Problem) -> Ints:
    """The popularity baseline: each slot's most requested keys, refreshed once their age costs
    half a download."""
    return _greedy(problem, problem.demand)


def rba(problem: Problem, seed: int = 0) -> Ints:
    """The random baseline: the same, but with keys drawn in proportion to their requests."""
    return _greedy(
        problem, problem.demand / np.random.default_rng(seed).exponential(size=problem.demand.shape)
    )


def with_costs(
    demand: Floats,
    updates_per_slot: ArrayLike,
    costs: Costs,
    *,
    size: ArrayLike = 1.0,
    capacity: float = math.inf,
    max_items: float = math.inf,
    initial_age: ArrayLike = OUT,
) -> Problem:
    """The problem at freshcache's prices. A hit comes half a slot late on average."""
    by_bytes = np.broadcast_to(np.asarray(size, np.float64), len(demand)) / max(capacity, 1e-9)
    return Problem(
        demand,
        np.maximum(by_bytes, 1 / max(max_items, 1e-9)),
        1 + 1e-9,
        costs.fetch,
        costs.check + costs.update,
        age_weight=costs.stale * np.asarray(updates_per_slot, np.float64),
        age_cost=lambda age: age + 0.5,
        initial_age=initial_age,
    )


def paper_instance(users: int = 600, files: int = 200, slots: int = 24, seed: int = 0) -> Problem:
    """An instance like the paper's: sizes 1 to 10, room for half, 1 to 15 requests a user.

    The paper states no prices or Zipf exponent. Ours are 10 a unit from the server, 1 from the
    cache, an age weight of 1, and 0.56.
    """
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 11, files).astype(np.float64)
    popularity = np.arange(1, files + 1) ** -0.56
    per_slot = rng.multinomial(rng.integers(1, 16, users).sum(), np.full(slots, 1 / slots))
    demand = np.array(
        [rng.multinomial(n, rng.permutation(popularity / popularity.sum())) for n in per_slot],
        np.float64,
    )
    return Problem(demand.T, size, float(size.sum()) / 2, 10 * size, 9 * size, hit_cost=size)
