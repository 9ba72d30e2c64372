"""Install this folder beside freshcache, then use --policy newsroom:busy=2/s."""

import freshcache
from freshcache import Duration, Item, Lifetime, Policy, Rate


class Newsroom(Policy):
    """Keeps busy pages fresh in the background, so that no reader waits; the rest get a TTL."""

    class Options(freshcache.Options):
        busy: Rate = 1.0
        """The request rate from which a page counts as busy."""
        every: Duration = 5.0
        """How often a busy page is checked."""
        ttl: Duration = 60.0
        """The lifetime of the others."""

    def lifetime(self, item: Item) -> Lifetime:
        if item.request_rate >= self.options.busy:
            return Lifetime(refresh=self.options.every, reason="a busy page")
        return Lifetime(self.options.ttl, review_hits=item.hits + 20, reason="a quiet page")

    def on_update(self, item: Item) -> Lifetime:
        return Lifetime(0, refresh=0 if item.request_rate >= self.options.busy else None)
