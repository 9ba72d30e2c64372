"""Lifetimes for a key whose updates have to be looked for."""

import math

from freshcache import Context, Costs, Item, Lifetime
from freshcache.models import per_key

_MARGIN = 0.9
"""A refresh that is to pre-empt an expiry starts at this part of the lifetime."""
_FEW_CHANGES = 3
_FEW_REQUESTS = 10


def turn(item: Item, context: Context, period: float) -> float:
    """How much later this cache refreshes than the first in line, whose reply it will overhear."""
    rank = context.rank(item) if context.caches > 1 else 0
    return min(rank, 3) * (0.05 + 0.03 * period) + (0.1 if rank else 0.0)


def polled(
    item: Item, update_rate: float, costs: Costs, context: Context, steered: bool
) -> Lifetime:
    """The cheapest of revalidating, checking on a request, and checking on a timer."""
    rate, ceiling = max(item.request_rate, 1e-12), context.max_staleness or math.inf
    way = per_key.revalidate(rate, update_rate, costs, ceiling)
    answer = Lifetime(way.setting, reason="at its rates, revalidating on request costs least")
    if costs.check < costs.fetch:
        ageing = max(costs.stale * update_rate, 1e-15)
        # Up to this age, serving the copy and checking it costs less than making a client wait.
        worth_serving = min(max(costs.fetch - costs.check - costs.update, 0.0) / ageing, ceiling)
        on_request = per_key.check_on_request(rate, update_rate, costs, _MARGIN * ceiling)
        if on_request.cost < way.cost and on_request.setting + 1 / rate < worth_serving:
            way = on_request
            answer = Lifetime(
                way.setting, reason="at its rates, a background check on request costs least"
            )
        answer.stale = max(0.0, worth_serving - answer.fresh)
        # A timer pays in advance, so it counts only on requests that there is evidence for.
        sure = rate * max(0.0, 1 - 2 / item.requests) if item.requests else 0.0
        timed = per_key.check_periodically(rate, update_rate, costs, _MARGIN * ceiling)
        if timed.cost * rate < way.cost * sure:
            period = timed.setting
            refresh = period + turn(item, context, period)
            answer = Lifetime(
                max(2 * refresh, worth_serving),
                refresh=refresh,
                reason="it is busy enough for a timer to cost least",
            )

    # Far more hits than expected mean that the key has become popular.
    expected = min(rate * min(answer.refresh or answer.fresh, ceiling), 1e9)
    answer.review_hits = int(max(4 * item.hits, 2 * min(expected, 4 * item.requests))) + 16
    if steered:  # the prices move
        answer.review = max(2 * item.age, min(answer.fresh / 4, 8 / rate))
    elif item.changes < _FEW_CHANGES:  # and so do the priors
        answer.review = max(4 * item.age, min(answer.fresh, ceiling) / 4)
    return answer


def early_refresh(item: Item, lifetime: float, costs: Costs) -> Lifetime:
    """Under the origin's lifetime: when to check a busy key early. Only a request sets it off."""
    if item.requests < _FEW_REQUESTS or lifetime <= 0:
        return Lifetime(review_hits=item.hits + _FEW_REQUESTS, reason="the origin's lifetime")
    rate = item.request_rate
    update_rate = item.update_forecast * item.unannounced * (item.changes >= _FEW_CHANGES)
    waiting = (
        per_key.revalidate(rate, 0.0, costs, lifetime).cost
        + costs.stale * update_rate * rate * lifetime / 2
    )
    way = per_key.check_on_request(rate, update_rate, costs, _MARGIN * lifetime)
    if way.cost >= waiting or rate * (lifetime - way.setting) < 1:
        return Lifetime(review_hits=2 * item.hits + _FEW_REQUESTS, reason="the origin's lifetime")
    reason = "checked in the background before the origin's lifetime ends"
    if item.hits and way.setting <= item.age < lifetime:
        return Lifetime(refresh=item.age, reason=reason)
    return Lifetime(review=way.setting, reason=reason)
