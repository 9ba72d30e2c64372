"""A policy in one file: freshcache serve --policy examples/sqrt_policy.py:SquareRoot ..."""

import math

import freshcache
from freshcache import Item, Lifetime, Policy


class SquareRoot(Policy):
    """Gives busy, restless keys short lifetimes, and keeps what saves most per byte."""

    class Options(freshcache.Options):
        longest: freshcache.Duration = 3600

    def lifetime(self, item: Item) -> Lifetime:
        costs = self.context.costs
        ageing = costs.stale * item.request_rate * item.update_rate
        best = math.sqrt(2 * costs.fetch / ageing) if ageing else math.inf
        return Lifetime(min(best, self.options.longest), reason="square-root rule")

    def priority(self, item: Item) -> float:
        return item.request_rate / item.weight
