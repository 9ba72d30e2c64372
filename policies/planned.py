"""What the policies that follow a periodic plan have in common."""

import math
from typing import Any

from pydantic import Field

import freshcache
from freshcache import Context, Duration, Item, Lifetime, Policy
from freshcache.models import per_key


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

    def on_its_own(self, item: Item) -> Lifetime:
        """What to do without a plan."""
        way = per_key.revalidate(item.request_rate, item.update_rate, self.context.costs)
        return Lifetime(way.setting, review=way.setting, reason="no plan: revalidated on request")

    def checked_at(self, item: Item, rate: float) -> Lifetime:
        """Check in the background at Poisson times. The caches of a fleet share the work."""
        if rate <= 0:
            return Lifetime(reason="needs no checks")
        wait = self.context.random.expovariate(rate / self.context.caches)
        return Lifetime(math.inf, refresh=item.age + wait, reason="checked at the shared rate")
