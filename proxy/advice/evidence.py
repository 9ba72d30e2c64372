"""What has been seen of each cause. It is plain data of bounded size, and it adds up."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from msgspec import Struct

_MOST_NAMES = 64


class Cause(StrEnum):
    """Why a request reached the origin."""

    NO_LIFETIME = "no-lifetime"
    ZERO_LIFETIME = "zero-lifetime"
    TRACKING_COOKIE = "tracking-cookie"
    CHOICE_COOKIE = "choice-cookie"
    UNKNOWN_COOKIE = "unknown-cookie"
    SESSION = "session"
    AUTHORIZATION = "authorization"
    SET_COOKIE = "set-cookie"
    PUBLIC_SET_COOKIE = "public-set-cookie"
    PARAMETER = "parameter"
    PARAMETER_ORDER = "parameter-order"
    QUERY = "query"
    VARY = "vary"
    PRIVATE = "private"
    STATUS = "status"
    TOO_LARGE = "too-large"
    TAGS = "tags-over-limit"
    STREAM = "stream"
    RELOAD = "reload"
    METHOD = "method"
    BYPASS = "bypass"
    REDIRECT = "redirect"
    FIRST = "first-request"
    EVICTED = "evicted"
    NOT_KEPT = "not-kept"
    EXPIRED = "expired"
    MAX_STALENESS = "max-staleness"
    CHECK = "check"
    CHANGED = "changed"
    BACKGROUND = "background"
    ERROR = "origin-error"


class Hazard(StrEnum):
    """Something that is cached, and perhaps should not be."""

    OPERATIONAL = "operational-path"
    NO_CACHE = "no-cache-overruled"
    TOKEN = "shared-token"


class Finding(NamedTuple):
    """The verdict on one request."""

    cause: Cause
    names: tuple[str, ...] = ()
    """The cookies, parameters, headers, methods or statuses that it is about."""
    size: int = 0


class Record(Struct):
    """The findings of one kind on one route."""

    count: int = 0
    names: dict[str, int] = {}
    example: str = ""
    lead: int = 0
    """The example's lead in a majority vote, so that a URL which dominates is the one shown."""
    size: int = 0

    def add(
        self, count: int, names: Iterable[tuple[str, int]], example: str, size: int = 0
    ) -> None:
        self.count += count
        self.size = max(self.size, size)
        self.lead += count if example == self.example else -count
        if self.lead < 0:
            self.example, self.lead = example, -self.lead
        for name, times in names:
            self.names[name] = self.names.get(name, 0) + times
        if len(self.names) > _MOST_NAMES:
            self.names = {name: self.names[name] for name in self.ranked()[: _MOST_NAMES // 2]}

    def ranked(self) -> list[str]:
        return sorted(self.names, key=lambda name: (-self.names[name], name))

    def usual(self, most: int = 12) -> list[str]:
        """The names that matter. What one client in a hundred makes up gets into no config."""
        return [name for name in self.ranked()[:most] if self.names[name] * 50 >= self.count]


Records = dict[str, dict[str, Record]]
"""By route, then by cause or hazard."""


def record(records: Records, route: str, kind: str) -> Record:
    kinds = records.setdefault(route, {})
    return kinds.get(kind) or kinds.setdefault(str(kind), Record())


def merged(parts: Iterable[Records]) -> Records:
    total: Records = {}
    for part in parts:
        for route, kinds in part.items():
            for kind, each in kinds.items():
                record(total, route, kind).add(
                    each.count, each.names.items(), each.example, each.size
                )
    return total


class Changes(Struct):
    """What change detection says of a route."""

    noise: list[str] = []
    unclear: int = 0
    unclear_example: str | None = None
    distrusted: list[str] = []


class Evidence(Struct):
    """One worker's, or the sum of several."""

    seconds: float
    requests: int
    causes: Records
    hazards: Records
    changes: dict[str, Changes]
    sessions: list[str]
    """Cookies that some visitor, at least, has used like a login."""


def add_up(parts: list[Evidence]) -> Evidence:
    changes: dict[str, Changes] = {}
    for part in parts:
        for route, each in part.changes.items():
            known = changes.get(route, Changes())
            changes[route] = Changes(
                sorted({*known.noise, *each.noise}),
                known.unclear + each.unclear,
                known.unclear_example or each.unclear_example,
                sorted({*known.distrusted, *each.distrusted}),
            )
    return Evidence(
        max((part.seconds for part in parts), default=0),
        sum(part.requests for part in parts),
        merged(part.causes for part in parts),
        merged(part.hazards for part in parts),
        changes,
        sorted({name for part in parts for name in part.sessions}),
    )
