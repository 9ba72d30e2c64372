"""Load splitting."""

import math

from freshcache import Item, Lifetime, Policy
from freshcache.models import load_split


class LoadSplit(Policy):
    """Sends each key's optimal share of requests to the origin, which refreshes it for the rest."""

    def _share(self, item: Item) -> float:
        return float(load_split.share(item.request_rate, item.update_rate, self.context.costs))

    def priority(self, item: Item) -> float:
        return item.request_rate * self._share(item) ** 2 / item.weight

    def lifetime(self, item: Item) -> Lifetime:
        # A coin for each request gives a geometric run of hits, which is drawn in one go.
        if not item.hits or item.note is None:
            share, luck = self._share(item), 1 - self.context.random.random()
            item.note = int(math.log(luck) / math.log(min(share, 1 - 1e-12))) if share else 0
        if item.hits >= item.note:
            return Lifetime(0, reason="the next request is the origin's share")
        return Lifetime(review_hits=item.note, reason="serving the cache's share")

    def on_update(self, item: Item) -> Lifetime:
        return self.lifetime(item)  # the model prices the wait
