"""One cache whose keys are all checked in the background at Poisson times of one shared rate.

From Abolhassani, Tadrous and Eryilmaz, section III. The paper writes βp for `request_rate`, λ for
`update_rate` and μ for `check_rate`.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from ..arrays import Floats, Ints
from ..costs import Costs
from ._catalogue import best_fit, catalogue

__all__ = ["Solution", "best_check_rate", "metric", "most_popular", "solve"]

_CHECK_RATES = (1e-9, 1e6)
_SWEEP = 24
_BINS = 2000


@dataclass(frozen=True)
class Solution:
    """The keys to cache, by index; how often to check each; and the total cost per second."""

    cached: Ints
    check_rate: float
    cost: float


def metric(
    request_rate: ArrayLike, update_rate: ArrayLike, check_rate: float, costs: Costs
) -> Floats:
    """δ: what caching each key adds to the cost per second. Negative is a gain."""
    requests, updates = np.asarray(request_rate, np.float64), np.asarray(update_rate, np.float64)
    if check_rate == 0:
        return np.where(updates * requests * costs.stale > 0, np.inf, -requests * costs.fetch)
    checking = check_rate * (costs.check + costs.update * updates / (updates + check_rate))
    return checking + requests * (costs.stale * updates / check_rate - costs.fetch)


def best_check_rate(request_rate: ArrayLike, update_rate: ArrayLike, costs: Costs) -> float:
    """The cheapest shared check rate for these cached keys; 0 if nothing can go stale.

    The cost is not convex in the rate, so a grid over its logarithm comes before the fine search.
    """
    requests, updates, _ = catalogue(request_rate, update_rate)
    ageing = costs.stale * float(requests @ updates)
    if ageing == 0:
        return 0.0

    count, weights = len(updates), np.ones(len(updates))
    if count > 2 * _BINS:  # keys within 2% of each other in update rate count as alike
        bins = (np.log(np.clip(updates, *_CHECK_RATES) / _CHECK_RATES[0]) * 50).astype(np.int64)
        weights = np.bincount(bins).astype(np.float64)
        updates = np.bincount(bins, updates) / np.maximum(weights, 1)

    def cost(log_rate: float) -> float:
        rate = math.exp(log_rate)
        bodies = float(weights @ (updates / (updates + rate)))
        return rate * (count * costs.check + costs.update * bodies) + ageing / rate

    # The optimum lies between the rates for "every check brings a body" and "none does".
    low, high = (
        math.log(np.clip(math.sqrt(ageing / (count * price + 1e-300)), *_CHECK_RATES))
        for price in (costs.check + costs.update, costs.check)
    )
    if high - low < 1e-9:
        return math.exp(low)
    grid = np.linspace(low, high, max(3, int(4 * (high - low))))
    best = int(np.argmin([cost(point) for point in grid]))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return math.exp(minimize_scalar(cost, bounds=around, method="bounded").x)


class _Problem:
    def __init__(
        self, arrays: tuple[Floats, Floats, Floats], costs: Costs, capacity: float, max_items: float
    ) -> None:
        self.requests, self.updates, self.size = arrays
        self.costs = costs
        self.limits = capacity, max_items
        self.uncached = costs.fetch * float(self.requests.sum())

    def priced(self, cached: Ints) -> Solution:
        requests, updates = self.requests[cached], self.updates[cached]
        rate = best_check_rate(requests, updates, self.costs)
        added = float(metric(requests, updates, rate, self.costs).sum())
        return Solution(cached, rate, self.uncached + added)

    def chosen(self, rate: float) -> Solution:
        # Only a key whose fetches cost more than its checks can gain.
        able = np.flatnonzero(self.requests * self.costs.fetch > rate * self.costs.check)
        gain = -metric(self.requests[able], self.updates[able], rate, self.costs)
        picks = best_fit(gain, self.size[able], *self.limits)
        return Solution(able[picks], rate, self.uncached - float(gain[picks].sum()))

    def most_popular(self) -> Solution:
        return self.priced(best_fit(self.requests, self.size, *self.limits))

    def alternate(self, rate: float) -> Solution:
        best = self.priced(self.chosen(rate).cached)
        for _ in range(100):
            following = self.priced(self.chosen(best.check_rate).cached)
            if following.cost >= best.cost * (1 - 1e-6):
                break
            best = following
        return best


def most_popular(
    request_rate: ArrayLike,
    update_rate: ArrayLike,
    costs: Costs,
    *,
    size: ArrayLike | None = None,
    capacity: float = math.inf,
    max_items: float = math.inf,
) -> Solution:
    """The baseline: the most requested keys that fit, at their best check rate."""
    arrays = catalogue(request_rate, update_rate, size)
    return _Problem(arrays, costs, capacity, max_items).most_popular()


def solve(
    request_rate: ArrayLike,
    update_rate: ArrayLike,
    costs: Costs,
    *,
    size: ArrayLike | None = None,
    capacity: float = math.inf,
    max_items: float = math.inf,
    sweep: bool = True,
) -> Solution:
    """Algorithm 1: alternate between the best keys and the best check rate.

    It can stop in a local minimum. With `sweep` it also starts from the best points of a grid of
    check rates, and the cheapest result wins.
    """
    problem = _Problem(catalogue(request_rate, update_rate, size), costs, capacity, max_items)
    results = [problem.alternate(problem.most_popular().check_rate)]
    changing = (problem.requests > 0) & (problem.updates > 0)
    if sweep and changing.any() and costs.fetch > 0:
        # A key gains only at a rate above its staleness and below its fetches.
        low = max(costs.stale * problem.updates[changing].min() / costs.fetch, _CHECK_RATES[0])
        high = min(problem.requests.max() * costs.fetch / (costs.check + 1e-300), _CHECK_RATES[1])
        points = _SWEEP * (8 if len(changing) < 10_000 else 1)
        swept = [problem.chosen(float(rate)) for rate in np.geomspace(low, max(low, high), points)]
        starts = [each.check_rate for each in sorted(swept, key=lambda each: each.cost)[:2]]
        results += [problem.alternate(rate) for rate in (*starts, 0.0)]
    best = min(results, key=lambda each: each.cost)
    added = metric(
        problem.requests[best.cached], problem.updates[best.cached], best.check_rate, costs
    )
    return Solution(best.cached[np.argsort(added, kind="stable")], best.check_rate, best.cost)
