"""A stored item, as its route's policy sees it."""

import numpy as np

from ..outlook import Outlook
from .entry_state import EntryState
from .scope import Scope
from .table import key_id


class Entry(EntryState):
    __slots__ = ("scope",)

    def __init__(self, scope: Scope, key: str, slot: int, now: float) -> None:
        super().__init__(key, slot, now)
        self.scope = scope

    @property
    def id(self) -> int:
        return key_id(self.key)

    @property
    def origin_lifetime(self) -> float | None:
        return self.origin_fresh if self.scope.max_staleness is None else None

    @property
    def age(self) -> float:
        return max(0.0, self.scope.engine.now - self.confirmed_at)

    @property
    def requests(self) -> float:
        return self.scope.table.requests[self.slot] + self.hits - self.folded

    @property
    def request_rate(self) -> float:
        scope = self.scope
        if self.hits != self.folded:
            scope.fold(self)
        rate = scope.learner.request_rate(self.slot, scope.engine.now)
        return rate / (scope.table.copies[self.slot] or 1)

    @property
    def update_rate(self) -> float:
        return self.scope.learner.update_rate(self.slot)

    @property
    def update_forecast(self) -> float:
        return self.scope.learner.update_forecast(self.slot)

    @property
    def outlook(self) -> Outlook:
        return self.scope.learner.outlook(self.slot, self.confirmed_at)

    @property
    def changes(self) -> int:
        return self.scope.learner.changes[self.slot]

    @property
    def unannounced(self) -> float:
        return self.scope.learner.unannounced(self.slot)

    @property
    def unpurged(self) -> float:
        return self.scope.learner.unpurged(self.slot)

    @property
    def origin_times(self) -> tuple[float, float]:
        return self.scope.learner.times.of(self.slot)

    @property
    def weight(self) -> float:
        return 1 if self.scope.engine.room.items_bind else self.size or 1

    @property
    def planned(self) -> float | None:
        plan = self.scope.plan
        if plan is None:
            return None
        id = np.uint64(self.id)
        at = plan.ids.searchsorted(id)
        return float(plan.values[at]) if at < len(plan.ids) and plan.ids[at] == id else None
