"""Least frequently used."""

import math
from typing import Any

from cachetools import LFUCache

from freshcache import Context, Item, Policy


class Lfu(Policy):
    """Evicts the copy with the fewest requests since it was stored."""

    needs_rates = False

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        self._order: LFUCache[Item, None] = LFUCache(math.inf)

    def on_store(self, item: Item) -> None:
        self._order[item] = None

    def on_request(self, item: Item) -> None:
        self._order.get(item)  # a look-up is what the order counts

    def on_remove(self, item: Item) -> None:
        self._order.pop(item, None)

    def victim(self) -> Item:
        return self._order.popitem()[0]
