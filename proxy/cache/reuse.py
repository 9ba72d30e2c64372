"""Answers a request from a stored response, where the rules and the engine allow."""

import math

from freshcache.engine.core import Use
from freshcache.engine.entry import Entry

from ..rules.freshness import satisfies, tolerates
from ..rules.sharing import is_failure
from .backoff import Failure
from .core import Cache
from .counters import Outcome
from .delivery import Delivery
from .refreshing import Refresher
from .stored import StoredResponse
from .transaction import Transaction


def open_to(tx: Transaction, stored: StoredResponse) -> bool:
    """Whether a client's credentials and cookies let them have a shared response."""
    if tx.authorized and not stored.for_authorized:
        return False
    return not tx.foreign or stored.for_cookies


class Reuse:
    def __init__(self, cache: Cache, refresher: Refresher, delivery: Delivery) -> None:
        self._cache, self._refresher, self._delivery = cache, refresher, delivery

    def find(self, tx: Transaction) -> Entry | None:
        """The stored response that fits a request, fresh or not."""
        cache = self._cache
        while entry := cache.store.select(tx.place, tx.audience, tx.header, tx.untransformed):
            if cache.current(entry):
                return entry if open_to(tx, entry.payload) else None
        if tx.recalled is not None:
            (entry, ticket), place = tx.recalled, tx.place
            behind = cache.events.behind(ticket, place.host, place.path, entry.payload.tags, None)
            if behind == 0 and place.route in cache.router.routes:
                return entry
        return None

    def why_not(self, tx: Transaction, entry: Entry | None) -> str:
        """Why what was found could not answer it."""
        if entry is not None:
            return "request" if self._cache.clock() < entry.fresh_until else "stale"
        return (
            "vary-miss" if self._cache.store.variants(tx.place.host, tx.place.path) else "uri-miss"
        )

    def serve(self, tx: Transaction, entry: Entry) -> bool:
        """Answer from the copy without waiting for the origin, or return False."""
        cache, wanted, now = self._cache, tx.wanted, self._cache.clock()
        use = cache.engine.use(entry, now)
        remaining = entry.fresh_until - now
        if wanted and not satisfies(
            wanted, entry.payload.age + now - entry.confirmed_at, remaining
        ):
            return False
        if use is Use.FRESH:
            self._send(tx, entry, Outcome.HIT, "hit")
        elif use is Use.STALE:
            self._send(tx, entry, Outcome.STALE, "hit", "stale-while-revalidate")
            self._refresher.refresh(entry)
        elif (
            tolerates(wanted, -remaining)
            and not entry.voided
            and self._may_stretch(entry, now, math.inf)
        ):
            self._send(tx, entry, Outcome.STALE, "hit", "max-stale")
        elif (failure := self._failure(entry, now)) and self.stands_in(
            tx, entry, failure.unreachable
        ):
            self._send(tx, entry, Outcome.STALE, "hit", "stale-if-error")
            if entry.payload is not None:
                self._refresher.refresh(entry)
        else:
            return False
        return True

    def _failure(self, entry: Entry, now: float) -> Failure | None:
        """What spares a client the wait. Only a client can retry what needs credentials."""
        backoff = self._cache.backoff
        if entry.refreshable:
            return backoff.expected(entry.key, entry.payload.route.origin_name, now)
        return backoff.pausing(entry.key, now)

    def serve_after_failure(self, tx: Transaction, status: int | None) -> bool:
        """Answer from a stale copy in place of that status, or of no reply at all."""
        if status is not None and not is_failure(status):
            return False
        entry = self.find(tx)
        if entry is None or not self.stands_in(tx, entry, unreachable=status is None):
            return False
        forward = f"fwd=stale; fwd-status={status}" if status else "fwd=stale"
        self._send(tx, entry, Outcome.STALE, forward, "stale-if-error")
        return True

    def stands_in(self, tx: Transaction, entry: Entry, unreachable: bool) -> bool:
        now, stored = self._cache.clock(), entry.payload
        if b"no-cache" in tx.wanted or is_failure(stored.status):
            return False
        if stored.if_error is not None:
            return self._may_stretch(entry, now, stored.if_error, invited=True)
        return self._may_stretch(entry, now, stored.route.config.stale_if_unreachable * unreachable)

    def _may_stretch(self, entry: Entry, now: float, grace: float, invited: bool = False) -> bool:
        """Whether a copy may be served past its lifetime, by at most `grace` if the origin governs."""
        if entry.voided == "hard" or entry.confirmed_at < self._cache.engine.trusted_since:
            return False
        if (ceiling := entry.scope.max_staleness) is not None:
            return now - entry.confirmed_at < ceiling
        allowed = invited or entry.payload.may_go_stale
        return allowed and not entry.behind and now < entry.fresh_until + grace

    def _send(
        self, tx: Transaction, entry: Entry, outcome: Outcome, status: str, detail: str = ""
    ) -> None:
        now, stored = self._cache.clock(), entry.payload
        ttl = min(entry.fresh_until - now, 2**31)
        status += f"; ttl={math.floor(ttl)}" + (f"; detail={detail}" if detail else "")
        self._delivery.stored(
            tx, stored, stored.age + now - entry.confirmed_at, outcome, status, entry.version
        )
        if entry.index >= 0:
            self._cache.engine.hit(entry, now)
        else:
            self._cache.engine.hit_outside(entry, now)
