"""A key's own prices, where round trips are paid for by their origin time."""

import math

from freshcache import Context, Costs, Item
from freshcache.models import per_key


def for_new_body(item: Item, context: Context, costs: Costs) -> Costs:
    usual = context.origin_time
    return costs if usual is None else costs.scaled(item.origin_times[0] / usual)


def for_check(item: Item, context: Context, costs: Costs) -> Costs:
    """A longer lifetime spares a quick check each time, but a new body only when two updates
    fall within it. So the price that matters lies between the two, and depends on the lifetime."""
    if (usual := context.origin_time) is None:
        return costs
    full, unchanged = item.origin_times
    own = costs.scaled(full / usual)
    if unchanged < 0.8 * full:
        rate, updates = max(item.request_rate, 1e-12), item.update_forecast
        for _ in range(3):
            x = min(updates * (per_key.revalidate(rate, updates, own).setting + 1 / rate), 50)
            own = costs.scaled((full - (full - unchanged) * (1 + x) * math.exp(-x)) / usual)
    return own
