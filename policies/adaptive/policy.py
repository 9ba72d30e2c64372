"""Chooses the cheapest way to keep each key, from what has been learned of it."""

import math
from typing import Any, Self

from pydantic import Field, model_validator

import freshcache
from freshcache import Context, Item, Lifetime, Policy, Rate, Share
from freshcache.models import per_key

from . import pricing
from .audit import Audit
from .foresight import Foresight
from .goals import Steering
from .note import arrival
from .notified import Notified
from .polling import Polling, early_refresh

_TRUSTED = 0.2
"""A key with fewer of its updates unannounced than this relies on notifications."""
_HOPELESS = 0.005
"""A key that would save less than this part of its fetches is not worth its memory."""
_ENOUGH_CHANGES = 8
_PROBATION = 0.1
"""The newest part of the cache is safe from eviction: requests for a key often come in a cluster."""


class Adaptive(Policy):
    """Keeps each key in its cheapest way: revalidated, refreshed, left to notifications, or not."""

    admits_overheard = True

    class Options(freshcache.Options):
        target_outdated: Share | None = Field(None, gt=0, lt=1)
        """A goal in place of the costs: the least origin load at this share of outdated responses."""
        origin_budget: Rate | None = Field(None, gt=0, lt=math.inf)
        """A goal in place of the costs: the least staleness within this many origin requests, or under
        `origin-time` costs this many origin seconds."""

        @model_validator(mode="after")
        def _one_goal(self) -> Self:
            if self.target_outdated and self.origin_budget:
                raise ValueError("set target_outdated or origin_budget, not both")
            return self

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        self._steering = Steering(context, options.target_outdated, options.origin_budget)
        self._polling = Polling(context, self._steering.active)
        self._foresight = Foresight(context, self._polling)
        self._audit = Audit(context)
        self._notified = Notified(context)
        self._arrivals = self._mark = 0.0
        self._timed = context.origin_time is not None

    def _part(self, item: Item) -> float:
        return max(item.size / self.context.capacity, 1 / self.context.max_items)

    def on_store(self, item: Item) -> None:
        if self._arrivals - self._mark > _PROBATION / 1000:
            self._mark = self._arrivals  # neighbours share one number, which saves an object each
        item.note = self._mark
        self._arrivals += self._part(item)

    def on_tick(self) -> None:
        self._steering.step()
        self._audit.earn()

    def _saving(self, item: Item, rate: float) -> float:
        """The part of the cost of fetching every request that a copy saves."""
        costs = self._steering.costs
        if not (rate and costs.fetch):
            return 0.0
        if (lifetime := item.origin_lifetime) is not None:
            hits = rate * max(lifetime, 0.0)
            return max(hits / (1 + hits), _HOPELESS)  # even an expired copy spares the body
        ceiling = self.context.max_staleness or math.inf
        costs = pricing.for_new_body(item, self.context, costs)
        if item.unannounced <= _TRUSTED:
            cost = self._notified.cost(rate, item.update_rate, costs)
        else:
            cost = per_key.revalidate(rate, item.update_rate, costs, ceiling).cost
        return max(0.0, 1 - cost / (rate * costs.fetch))

    def admit(self, item: Item) -> bool:
        return item.changes < _ENOUGH_CHANGES or self._saving(item, item.request_rate) >= _HOPELESS

    def priority(self, item: Item) -> float:
        newer = self._part(item) if item.note is None else self._arrivals - arrival(item)
        if newer <= _PROBATION:
            return 1e30 * (1 - newer)
        rate, seconds = item.request_rate, item.origin_times[0] if self._timed else 1.0
        return rate * seconds * self._saving(item, rate) / item.weight

    def lifetime(self, item: Item) -> Lifetime:
        costs = pricing.for_check(item, self.context, self._steering.costs)
        if item.origin_lifetime is not None:
            return early_refresh(item, item.origin_lifetime, costs)
        self._polling.count_wave(item)
        unannounced = item.unannounced
        forecast, answer = 0.0, Lifetime()
        if unannounced == 1:
            forecast = (outlook := item.outlook).rate
            answer = self._foresight.lifetime(item, outlook, costs)
        elif unannounced:
            forecast = item.update_forecast
            answer = self._polling.cheapest(item, forecast * unannounced, costs)[0]
        if unannounced <= _TRUSTED:
            self._notified.settle(item)
            self._audit.watch_feed(item, answer)
        elif not item.hits:
            self._audit.test_rate(item, forecast, answer)
            self._audit.test_prior(item, forecast, answer)
        if self.options.target_outdated and unannounced > _TRUSTED:
            self._audit.test_hit(item, answer)
        if answer.review is None and self.context.origin_time:
            answer.review = answer.fresh  # the origin may have slowed down by then
        return answer

    def on_update(self, item: Item) -> Lifetime:
        costs = pricing.for_new_body(item, self.context, self._steering.costs)
        return self._notified.react(item, costs)
