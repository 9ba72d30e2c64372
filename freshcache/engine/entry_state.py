"""The engine's bookkeeping for one stored item, apart from its route."""

import math
from typing import Any, Literal

from ..policy import Item
from .reply import Reply


class EntryState(Item):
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
        "slot",
        "stale_until",
        "timer_at",
        "unclear",
        "unsettled",
        "voided",
        "watched",
    )

    def __init__(self, key: str, slot: int, now: float) -> None:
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
