"""Least recently used."""

from collections import OrderedDict
from typing import Any

from freshcache import Context, Item, Policy


class Lru(Policy):
    """Evicts the least recently used copy, and serves each for as long as its route allows."""

    needs_rates = False

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        self._order: OrderedDict[Item, None] = OrderedDict()

    def on_store(self, item: Item) -> None:
        self._order[item] = None

    def on_request(self, item: Item) -> None:
        self._order.move_to_end(item)

    def on_remove(self, item: Item) -> None:
        del self._order[item]

    def victim(self) -> Item:
        return next(iter(self._order))
