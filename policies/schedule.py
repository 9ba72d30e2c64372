"""Scheduling over a rolling horizon."""

import math
from typing import Any

import numpy as np
from cachetools import FIFOCache
from pydantic import Field

import freshcache
from freshcache import Context, Duration, Item, Lifetime, Plan, Snapshot
from freshcache.models import schedule

from .forecast import Forecast
from .planned import Planned


class Schedule(Planned):
    """At each slot boundary, schedules the next slots and fetches what the first one needs."""

    class Options(freshcache.Options):
        slot: Duration = Field("1m", gt=0, lt=math.inf)  # type: ignore[assignment]
        """The length of a time slot."""
        horizon: int = Field(6, gt=0, le=200)
        """How many slots to look ahead."""
        season: int = Field(0, ge=0, le=20_000)
        """The slots after which demand repeats, such as a day's; 0 assumes steady demand."""
        keys: int = Field(300, gt=0)
        """How many of the most requested keys to schedule. Others are not cached."""

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        self.plan_interval = options.slot
        self._forecast = Forecast(options.slot, options.season, options.keys)
        self._names: FIFOCache[int, str] = FIFOCache(50 * options.keys)

    def admit(self, item: Item) -> bool:
        self._names[item.id] = item.key  # a snapshot has only ids, and a prefetch needs the URL
        return super().admit(item)

    def plan(self, snapshot: Snapshot) -> Plan:
        slot = self.options.slot
        demand = self._forecast.demand(snapshot, self.options.horizon)
        top = np.argsort(-demand.sum(axis=1), kind="stable")[: self.options.keys]
        problem = schedule.with_costs(
            demand[top],
            snapshot.update_rate[top] * slot,
            snapshot.costs,
            size=snapshot.size[top],
            capacity=snapshot.capacity,
            max_items=snapshot.max_items,
            initial_age=np.nan_to_num(
                np.maximum(np.round(snapshot.age[top] / slot), 1), nan=schedule.OUT
            ),
        )
        first = schedule.solve(problem).ages[:, 0]
        held = top[first != schedule.OUT]
        names = [self._names.get(id) for id in snapshot.ids[top[first == 0]].tolist()]
        return Plan(
            snapshot.ids[held], demand[held].sum(axis=1), fetch=[name for name in names if name]
        )

    def lifetime(self, item: Item) -> Lifetime:
        if self.context.plan is None:
            return self.on_its_own(item)
        return Lifetime(reason="refreshed at slot boundaries")

    def on_update(self, item: Item) -> None:
        return None  # the model prices the wait for the next boundary
