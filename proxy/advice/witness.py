"""Counts one cache's requests to the origin by their cause."""

import random
from collections import Counter
from dataclasses import dataclass, field

import msgspec

from ..cache.core import Cache
from ..cache.counters import Outcome, Reason
from ..cache.transaction import Transaction
from ..routes import split_key
from . import names
from .diagnosis import Diagnosis
from .evidence import Cause, Changes, Evidence, Finding, Records, merged, record
from .exchange import Exchange
from .hazards import hazards
from .recall import Recall

WINDOW = 300.0
"""The evidence covers the present window and the one before."""
_LOOKS = 100
"""Requests that are examined in each second before sampling begins. Of n, about 100 ln(n/100) more are."""
_UNCOUNTED = (Outcome.PURGE, Outcome.REFUSED)


@dataclass(slots=True)
class _Window:
    began: float
    requests_before: int
    causes: Records = field(default_factory=dict)


@dataclass(slots=True)
class _Kind:
    """Requests that look alike at a glance. Those not examined count as the last that was."""

    route: str
    finding: Finding
    example: str
    unexamined: int = 0


class Witness:
    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._random = random.Random().random
        self._kinds: dict[tuple[object, ...], _Kind] = {}
        self._this_second = self._background = 0
        self.totals: Counter[str] = Counter()
        """By cause, since the start."""
        self._begin()

    def _begin(self) -> None:
        self._diagnosis = Diagnosis(self._cache)
        self._recall = Recall(self._cache.engine)
        self._hazards: Records = {}
        self._windows = [_Window(self._cache.clock(), self._requests())]

    def reset(self) -> None:
        """What was seen under one config says little about the next."""
        self.settle()
        sessions = self._diagnosis.sessions
        self._begin()
        self._diagnosis.sessions = sessions

    def saw(self, tx: Transaction, exchange: Exchange) -> None:
        """A client's request has reached the origin."""
        place, (forward, status, headers, refusal, held, shareable, entry) = tx.place, exchange
        route, method = place.route.scope.rules.name, tx.request.method
        again = None
        if shareable and held is None:
            again = self._recall.fetched(hash((place.host, place.path, tx.audience)))
        glance = route, forward, refusal, again, held is None, tx.foreign, status // 100
        kind = self._kinds.get(glance)
        self._this_second += 1
        sampled = kind is None or self._this_second * self._random() < _LOOKS
        # These two are rare and matter, so they are not left to the sample.
        if (sampled or forward == "method") and b"set-cookie" in headers.combined:
            self._diagnosis.note_cookies(method, headers)
        if entry and (sampled or names.is_operational(place.path.partition(b"?")[0])):
            self._note_hazards(tx, exchange)
        if kind is not None and not sampled:
            kind.unexamined += 1
            return
        if kind is not None:
            self._count(kind, kind.unexamined)
        finding = self._diagnosis.judge(tx, exchange, again)
        kind = self._kinds[glance] = _Kind(route, finding, names.example(place.host, place.path))
        self._count(kind, 1)

    def _note_hazards(self, tx: Transaction, exchange: Exchange) -> None:
        place, route = tx.place, tx.place.route
        path = place.path.partition(b"?")[0]
        for hazard, name in hazards(path, exchange.headers, route.managed, self._cache.clock()):
            known = record(self._hazards, route.scope.rules.name, hazard)
            known.add(1, [(name, 1)] if name else [], names.example(place.host, place.path))

    def _count(self, kind: _Kind, count: int) -> None:
        if count:
            cause, named, size = kind.finding
            self.totals[cause.value] += count
            known = record(self._windows[-1].causes, kind.route, cause)
            known.add(count, ((name, count) for name in named), kind.example, size)

    def _requests(self) -> int:
        counters = self._cache.counters
        return counters.quick_hits + sum(
            n for o, n in counters.outcomes.items() if o not in _UNCOUNTED
        )

    def settle(self) -> None:
        """Bring the counts up to date."""
        for kind in self._kinds.values():
            self._count(kind, kind.unexamined)
        self._kinds.clear()
        reasons = self._cache.counters.reasons
        background = reasons[Reason.REFRESH] + reasons[Reason.PREFETCH]
        self._count(_Kind("", Finding(Cause.BACKGROUND), ""), background - self._background)
        self._background = background

    def tick(self) -> None:
        """Call it once a second."""
        self.settle()
        self._this_second = 0
        now = self._cache.clock()
        if now - self._windows[-1].began >= WINDOW:
            self._windows = [self._windows[-1], _Window(now, self._requests())]
            self._recall.lapse()

    def changes(self) -> dict[str, Changes]:
        """By route."""
        found = {}
        for scope in self._cache.engine.scopes:
            each = msgspec.convert(self._cache.changes.report(scope.rules.name), Changes)
            if each.unclear_example:
                each.unclear_example = names.example(*split_key(each.unclear_example))
            found[scope.rules.name] = each
        return found

    def evidence(self) -> Evidence:
        self.settle()
        first = self._windows[0]
        return Evidence(
            self._cache.clock() - first.began,
            self._requests() - first.requests_before,
            merged(window.causes for window in self._windows),
            self._hazards,
            self.changes(),
            list(self._diagnosis.sessions),
        )
