"""What the policies that follow a periodic plan have in common."""

import math
from typing import Any

from pydantic import Field

import freshcache
from freshcache import Context, Duration, Item, Lifetime, Policy
from freshcache.models import per_key

_PURGED = 0.2
"""A key with fewer of its updates unpurged than this is left to the purges."""
_OVERDUE = 10
"""It is audited when this many purges should have come, and none has."""


class PlanOptions(freshcache.Options):
    interval: Duration = Field(10, gt=0)
    """The time between plans."""


class Planned(Policy):
    """Holds what the plan places here. Without a plan, it holds the most requested keys."""

    Options: type[freshcache.Options] = PlanOptions

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        if isinstance(options, PlanOptions):
            self.plan_interval = options.interval

    def admit(self, item: Item) -> bool:
        return self.context.plan is None or item.planned is not None

    def priority(self, item: Item) -> float:
        value = item.request_rate if self.context.plan is None else item.planned or 0.0
        return value / item.weight

    def until_purged(self, item: Item) -> Lifetime:
        overdue = _OVERDUE / max(item.update_rate, 1e-12)
        if item.age >= overdue:
            return Lifetime(refresh=item.age, reason="checked, since a purge is overdue")
        return Lifetime(review=overdue, reason="kept until a purge comes")

    def on_its_own(self, item: Item) -> Lifetime:
        """What to do without a plan."""
        if item.unpurged <= _PURGED:
            return self.until_purged(item)
        way = per_key.revalidate(item.request_rate, item.update_rate, self.context.costs)
        return Lifetime(way.setting, review=way.setting, reason="no plan: revalidated on request")

    def checked_at(self, item: Item, rate: float) -> Lifetime:
        """Check in the background at Poisson times. The caches of a fleet share the work."""
        if item.unpurged <= _PURGED:
            return self.until_purged(item)
        if rate <= 0:
            return Lifetime(reason="needs no checks")
        wait = self.context.random.expovariate(rate / self.context.caches)
        return Lifetime(math.inf, refresh=item.age + wait, reason="checked at the shared rate")
