"""An item with the engine's own bookkeeping."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..outlook import Outlook
from ..policy import Item
from .reply import Reply
from .table import key_id

if TYPE_CHECKING:
    from .scope import Scope


class Entry(Item):
    """A hit only adds to `hits`. Estimators and the ledger catch up when `Scope.fold` runs."""

    __slots__ = (
        "age_sum",
        "basis",
        "digest",
        "due",
        "fold_at",
        "folded",
        "fresh_until",
        "hit_at",
        "index",
        "origin_fresh",
        "origin_stale",
        "payload",
        "reason",
        "refresh_at",
        "refreshable",
        "review_hits",
        "review_refresh",
        "scope",
        "slot",
        "stale_until",
        "timer_at",
        "unclear",
        "unsettled",
        "voided",
        "watched",
    )

    def __init__(self, scope: Scope, key: str, slot: int, now: float) -> None:
        self.scope = scope
        self.key = key
        self.slot = slot
        self.used_at = now
        self.note = None
        self.payload: Any = None
        """The driver's: the response itself."""
        self.index = -1
        """Its place in `scope.entries`; -1 when it is not stored."""
        self.due = self.fresh_until = self.stale_until = -math.inf
        """Before `due` a request is a hit with nothing to decide. If the policy wants a review,
        `due` is before `fresh_until`, by however little."""
        self.refresh_at = self.timer_at = math.inf
        self.review_hits: int | None = None
        self.review_refresh = False
        self.fold_at = 1
        self.reason = ""
        self.watched = False
        """Whether anything wants a call on each request."""

    def confirm(self, reply: Reply) -> None:
        """Start a new period of validity."""
        self.size = reply.size
        self.digest, self.basis, self.unclear = reply.digest, reply.basis, reply.unclear
        self.version = reply.version
        self.confirmed_at = reply.started
        ago = reply.modified_ago
        self.modified_at = None if ago is None else reply.started - ago
        self.origin_fresh = reply.lifetime
        self.origin_stale = reply.stale
        self.refreshable = reply.refreshable
        self.behind = reply.behind
        self.voided: Literal["", "soft", "hard"] = ""
        """Whether this period was ended early. After `soft` the copy may stand in for a failing origin."""
        self.hits = self.folded = self.versions_served = 0
        self.unsettled = 0
        """Hits whose staleness is not known yet."""
        self.hit_at = reply.started
        """When the last folded hit was served."""
        self.age_sum = 0.0
        """The sum of the copy's age over its hits."""

    def differs_from(self, reply: Reply) -> bool | None:
        """Whether a reply has other content; None if that cannot be told."""
        return None if reply.unclear or reply.basis != self.basis else reply.digest != self.digest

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
