"""Popularity- and lifetime-aware placement."""

from freshcache import Item, Policy
from freshcache.models import palap


class Palap(Policy):
    """Keeps the keys that will get the most hits between updates; a notification invalidates."""

    def priority(self, item: Item) -> float:
        hits = palap.hit_rate(item.request_rate, item.update_rate, *self.context.service_rates)
        return hits / item.weight
