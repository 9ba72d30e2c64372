"""S3-FIFO (Yang and others, SOSP 2023): a small queue that filters, a main queue, and a ghost."""

from collections import OrderedDict
from typing import Any

from pydantic import Field

import freshcache
from freshcache import Context, Item, Policy, Share

_PROMOTING_HITS = 2
_MOST_HITS = 3
_SLACK = 1e-9


class S3Fifo(Policy):
    """Evicts with three FIFO queues, so that keys asked for once leave quickly."""

    needs_rates = False

    class Options(freshcache.Options):
        small: Share = Field(0.1, gt=0, lt=1)
        """The small queue's part of the cache."""

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        # Each maps to the part of the cache that the item takes. An item's note counts its hits.
        self._small: OrderedDict[Item, float] = OrderedDict()
        self._main: OrderedDict[Item, float] = OrderedDict()
        self._ghost: OrderedDict[int, float] = OrderedDict()
        self._in_small = self._in_main = self._in_ghost = 0.0
        self._returning = False
        self._has_evicted = False

    def admit(self, item: Item) -> bool:
        # Looked up now, because the evictions that make room may push it out of the ghost.
        part = self._ghost.pop(item.id, None)
        self._returning = part is not None
        self._in_ghost -= part or 0.0
        return True

    def on_store(self, item: Item) -> None:
        item.note = 0
        part = max(item.size / self.context.capacity, 1 / self.context.max_items)
        filling = not self._has_evicted and self._in_small >= self.options.small - _SLACK
        if self._returning or filling:
            self._main[item] = part
            self._in_main += part
        else:
            self._small[item] = part
            self._in_small += part

    def on_request(self, item: Item) -> None:
        if item.note < _MOST_HITS:
            item.note += 1

    def on_remove(self, item: Item) -> None:
        self._in_small -= self._small.pop(item, 0.0)
        self._in_main -= self._main.pop(item, 0.0)

    def victim(self) -> Item:
        self._has_evicted = True
        while self._small and self._in_main <= 1 - self.options.small + _SLACK:
            item, part = next(iter(self._small.items()))
            if item.note < _PROMOTING_HITS:
                self._remember(item, part)
                return item
            item.note = 0
            self._main[item] = self._small.pop(item)
            self._in_small -= part
            self._in_main += part
        while (item := next(iter(self._main))).note:
            item.note -= 1
            self._main.move_to_end(item)
        return item

    def _remember(self, item: Item, part: float) -> None:
        self._in_ghost += part - self._ghost.get(item.id, 0.0)
        self._ghost[item.id] = part
        while self._ghost and self._in_ghost > 1 - self.options.small + _SLACK:
            self._in_ghost -= self._ghost.popitem(last=False)[1]
