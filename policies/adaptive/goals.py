"""Holds an operator's goal by moving the price of staleness."""

import math

from freshcache import Context, Costs

_EVENTS = 40.0
"""A step waits for the time or the requests in which the goal allows this many events."""
_GAIN = 0.4
_PRICES = (1e-6, 1e5)
_MEMORY = 0.15


class Steering:
    """An integral controller on the logarithm of the price. Without a goal it changes nothing."""

    def __init__(
        self, context: Context, target_outdated: float | None, origin_budget: float | None
    ) -> None:
        self._context = context
        self._target, self._budget = target_outdated, origin_budget
        self.active = bool(target_outdated or origin_budget)
        # Under a goal every origin request counts the same, whoever waits for it.
        self.costs = (
            Costs(1, 1, 0, 0.1 / (target_outdated or 0.1)) if self.active else context.costs
        )
        self._since, self._before = context.now, context.totals

    def step(self) -> None:
        if not self.active:
            return
        context = self._context
        totals, before = context.totals, self._before
        requests, trips = (
            totals.requests - before.requests,
            totals.origin_requests - before.origin_requests,
        )
        if self._target:
            # Hits that no check has judged yet must not pass for current ones.
            used, allowed = (
                totals.outdated - before.outdated,
                self._target * (totals.judged - before.judged),
            )
        else:
            used, allowed = (
                trips,
                (self._budget or 0.0) * context.share * (context.now - self._since),
            )
        if max(used / 2, allowed) < _EVENTS:
            return
        self._since, self._before = context.now, totals
        ratio = used / max(allowed, 1e-9)
        earlier = context.goal_ratio
        context.goal_ratio = ratio if earlier is None else earlier + _MEMORY * (ratio - earlier)

        change = _GAIN * min(ratio - 1, 4) * (1 if self._target else -1)
        if change > 0 and trips >= 0.9 * requests:
            return  # nearly every request is revalidated already; a higher price would only wind up
        price = min(max(self.costs.stale * math.exp(change), _PRICES[0]), _PRICES[1])
        self.costs = Costs(1, 1, 0, price)
