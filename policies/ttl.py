"""One lifetime for every key: what most caches do."""

import freshcache
from freshcache import Duration, Item, Lifetime

from .lru import Lru


class Ttl(Lru):
    """Serves every copy for a fixed time and ignores notifications. Evicts like `lru`."""

    class Options(freshcache.Options):
        ttl: Duration = 60
        """How long a copy is served."""
        swr: Duration = 0
        """How much longer it is served while a request has it checked in the background."""

    def lifetime(self, item: Item) -> Lifetime:
        return Lifetime(self.options.ttl, self.options.swr, reason="fixed lifetime")

    def on_update(self, item: Item) -> None:
        return None
