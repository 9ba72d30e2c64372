"""Holds an operator's goal by moving the price of staleness."""

import math

from freshcache import Context, Costs

_FIRST_SCALE, _LAST_SCALE = 4.0, 100.0
"""So many events over or under the goal move the price by a factor of e. The scale grows with the
events allowed so far, so that the price is found quickly and then stays calm."""
_PRICES = (1e-3, 1e5)
_LARGEST_STEP = 1.0
_MOST_OWED = 0.1
"""An excess that the price could not answer is made up for later, up to this part of all allowed."""
_SATURATED_OVER = 300.0
_LATELY = 30.0
"""Outdated hits on which the guess for unjudged ones rests."""
_REPORTED_OVER = 250.0
"""`goal_ratio` covers about the time in which the goal allows this many events."""


class _Outdated:
    """Counts outdated responses as they are served. A hit that no check has judged yet counts as
    the lately judged ones have, until its own check comes."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._totals, self._hits = context.totals, context.hits
        self._found = self._judged = self._guessed = 0.0

    def more(self) -> float:
        """Since the last call."""
        before, totals = self._totals, self._context.totals
        hits, found = self._context.hits - self._hits, totals.outdated - before.outdated
        waiting = before.requests - before.judged + hits
        judged = waiting - (totals.requests - totals.judged)
        self._totals, self._hits = totals, self._hits + hits
        keep = math.exp(-max(found / _LATELY, judged / _LATELY**2))
        self._found, self._judged = self._found * keep + found, self._judged * keep + judged
        guessed = self._guessed
        self._guessed += hits * self._found / (self._judged + 1)
        self._guessed *= 1 - judged / max(waiting, 1.0)
        return found + self._guessed - guessed


class Steering:
    """An integral controller on the logarithm of the price. Without a goal it changes nothing."""

    def __init__(
        self, context: Context, target_outdated: float | None, origin_budget: float | None
    ) -> None:
        self._context = context
        self._target, self._budget = target_outdated, origin_budget
        self.active = bool(target_outdated or origin_budget)
        # Under a goal every origin request counts the same, whoever waits for it.
        self._costs = Costs(1, 1, 0, 0.1 / (target_outdated or 0.1))
        self._seconds = context.origin_seconds
        self._since, self._before = context.now, context.totals
        self._outdated = _Outdated(context)
        self._debt = self._requests = self._trips = 0.0
        self._all_allowed = self._used = self._allowed = 0.0

    @property
    def costs(self) -> Costs:
        return self._costs if self.active else self._context.costs

    def step(self) -> None:
        if not self.active:
            return
        context, totals = self._context, self._context.totals
        requests = totals.requests - self._before.requests
        trips = totals.origin_requests - self._before.origin_requests
        if self._target:
            used, allowed = self._outdated.more(), self._target * requests
        else:
            used = trips
            allowed = (self._budget or 0.0) * context.share * (context.now - self._since)
            if usual := context.origin_time:  # the budget is in seconds, and the scales in events
                used, allowed = (context.origin_seconds - self._seconds) / usual, allowed / usual
        self._since, self._before, self._seconds = context.now, totals, context.origin_seconds
        self._report(used, allowed)
        self._all_allowed += allowed
        keep = math.exp(-requests / _SATURATED_OVER)
        self._requests, self._trips = self._requests * keep + requests, self._trips * keep + trips
        scale = min(max(self._all_allowed / 50, _FIRST_SCALE), _LAST_SCALE)
        scale = max(2 * allowed, _FIRST_SCALE if (context.goal_ratio or 0) > 2 else scale)
        self._debt += used - allowed
        change = min(max(self._debt / scale, -_LARGEST_STEP), _LARGEST_STEP)
        if self._target and self._trips > (1 - self._target) * self._requests:
            change = min(change, 0.0)  # nearly every request is revalidated already
        self._debt = min(max(self._debt - change * scale, -scale), _MOST_OWED * self._all_allowed)
        price = self.costs.stale * math.exp(change if self._target else -change)
        self._costs = Costs(1, 1, 0, min(max(price, _PRICES[0]), _PRICES[1]))

    def _report(self, used: float, allowed: float) -> None:
        keep = math.exp(-min(max(used, allowed) / _REPORTED_OVER, 0.15))
        self._used, self._allowed = self._used * keep + used, self._allowed * keep + allowed
        if max(self._used / 2, self._allowed) >= 2 * _FIRST_SCALE:
            self._context.goal_ratio = max(self._used, 0.0) / max(self._allowed, 1e-9)
