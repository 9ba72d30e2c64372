"""The Alex protocol: what has long been unchanged will stay so."""

from pydantic import Field

import freshcache
from freshcache import Duration, Item, Lifetime

from .lru import Lru


class Alex(Lru):
    """Serves a copy for a fraction of the time since its `Last-Modified`. Evicts like `lru`."""

    class Options(freshcache.Options):
        fraction: float = Field(0.1, gt=0, allow_inf_nan=False)
        """The lifetime as a part of the time unchanged."""
        shortest: Duration = 1
        """The least lifetime."""

    def lifetime(self, item: Item) -> Lifetime:
        if item.note is None:
            item.note = item.confirmed_at  # stands in for a missing Last-Modified
        unchanged = item.confirmed_at - (
            item.note if item.modified_at is None else item.modified_at
        )
        lifetime = max(self.options.fraction * unchanged, self.options.shortest)
        return Lifetime(lifetime, reason="a fraction of the time unchanged")
