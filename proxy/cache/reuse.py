"""Answers a request from a stored copy, where the rules and the engine allow."""

import math

from freshcache.engine.core import Use
from freshcache.engine.entry import Entry

from ..rules.freshness import satisfies, tolerates
from ..rules.sharing import is_failure
from .copies import Copy
from .core import Cache
from .failures import Failure
from .flights import Flights
from .respond import Responder
from .tally import Outcome
from .visit import Visit


def open_to(visit: Visit, copy: Copy) -> bool:
    """Whether a visitor's credentials and cookies let them have a shared copy."""
    if visit.authorized and not copy.for_authorized:
        return False
    return not visit.foreign or copy.for_cookies


class Reuse:
    def __init__(self, cache: Cache, flights: Flights, respond: Responder) -> None:
        self._cache = cache
        self._flights = flights
        self._respond = respond

    def find(self, visit: Visit) -> Entry | None:
        """The stored copy that fits a visit, fresh or not."""
        cache = self._cache
        while entry := cache.store.select(
            visit.place, visit.audience, visit.header, visit.untransformed
        ):
            if cache.current(entry):
                return entry if open_to(visit, entry.payload) else None
        return None

    def serve(self, visit: Visit, entry: Entry) -> bool:
        """Answer from the copy without waiting for the origin, or return False."""
        cache, wanted, now = self._cache, visit.wanted, self._cache.clock()
        use = cache.engine.use(entry, now)
        remaining = entry.fresh_until - now
        if wanted and not satisfies(
            wanted, entry.payload.age + now - entry.confirmed_at, remaining
        ):
            return False
        if use is Use.FRESH:
            self._send(visit, entry, Outcome.HIT, "hit")
        elif use is Use.STALE:
            self._send(visit, entry, Outcome.STALE, "hit", "stale-while-revalidate")
            self._flights.refresh(entry)
        elif (
            tolerates(wanted, -remaining)
            and not entry.voided
            and self._may_stretch(entry, now, math.inf)
        ):
            self._send(visit, entry, Outcome.STALE, "hit", "max-stale")
        elif (failure := self._failure(entry, now)) and self.stands_in(
            visit, entry, failure.unreachable
        ):
            self._send(visit, entry, Outcome.STALE, "hit", "stale-if-error")
            if entry.index >= 0:
                self._flights.refresh(entry)
        else:
            return False
        return True

    def _failure(self, entry: Entry, now: float) -> Failure | None:
        """What spares a visitor the wait. Only a visitor can retry what needs credentials."""
        failures = self._cache.failures
        if entry.refreshable:
            return failures.expected(entry.key, str(entry.payload.route.config.origin), now)
        return failures.pausing(entry.key, now)

    def serve_after_failure(self, visit: Visit, status: int | None) -> bool:
        """Answer from a stale copy in place of that status, or of no reply at all."""
        if status is not None and not is_failure(status):
            return False
        entry = self.find(visit)
        if entry is None or not self.stands_in(visit, entry, unreachable=status is None):
            return False
        forward = f"fwd=stale; fwd-status={status}" if status else "fwd=stale"
        self._send(visit, entry, Outcome.STALE, forward, "stale-if-error")
        return True

    def stands_in(self, visit: Visit, entry: Entry, unreachable: bool) -> bool:
        now, copy = self._cache.clock(), entry.payload
        if b"no-cache" in visit.wanted or is_failure(copy.status):
            return False
        if copy.if_error is not None:
            return self._may_stretch(entry, now, copy.if_error, invited=True)
        return self._may_stretch(entry, now, copy.route.config.stale_if_unreachable * unreachable)

    def _may_stretch(self, entry: Entry, now: float, grace: float, invited: bool = False) -> bool:
        """Whether a copy may be served past its lifetime, by at most `grace` if the origin governs."""
        if entry.voided == "hard" or entry.confirmed_at < self._cache.engine.floor:
            return False
        if (ceiling := entry.scope.max_staleness) is not None:
            return now - entry.confirmed_at < ceiling
        allowed = invited or entry.payload.may_go_stale
        return allowed and not entry.behind and now < entry.fresh_until + grace

    def _send(
        self, visit: Visit, entry: Entry, outcome: Outcome, status: str, detail: str = ""
    ) -> None:
        now, copy = self._cache.clock(), entry.payload
        ttl = min(entry.fresh_until - now, 2**31)
        status += f"; ttl={math.floor(ttl)}" + (f"; detail={detail}" if detail else "")
        self._respond.copy(
            visit, copy, copy.age + now - entry.confirmed_at, outcome, status, entry.version
        )
        self._cache.engine.hit(entry, now)
