"""How long the origin lets a reply be reused (RFC 9111 section 4.2, RFC 5861, RFC 9213)."""

from dataclasses import dataclass

import http_sf

from .fields import Directives, Headers, cache_control, members, parse_date, seconds

HEURISTIC_STATUSES = frozenset({200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501})
_HEURISTIC_SHARE = 0.1
_HEURISTIC_CEILING = 86400
_NEVER_STALE = (b"must-revalidate", b"proxy-revalidate", b"no-cache")
_IN_SECONDS = ("max-age", "s-maxage", "stale-while-revalidate", "stale-if-error")


@dataclass(slots=True)
class Freshness:
    lifetime: float | None
    """None if the reply has none, explicit or heuristic."""
    explicit: bool
    age: int
    """How old it was when it was requested."""
    modified_ago: float | None
    while_revalidating: int
    if_error: int | None
    may_go_stale: bool


def governing(headers: Headers) -> tuple[Directives, bool]:
    """The directives that bind us, and whether they came from `CDN-Cache-Control`."""
    if targeted := headers.get(b"cdn-cache-control"):
        try:
            parsed = http_sf.parse(targeted, tltype="dictionary")
        except (ValueError, IndexError):  # http-sf 1.0 reads past the end of a cut value
            parsed = None
        if isinstance(parsed, dict) and parsed:
            values = {name: m[0] if isinstance(m, tuple) else m for name, m in parsed.items()}
            if all(type(values[name]) is int for name in _IN_SECONDS if name in values):
                return {
                    name.encode(): b"%d" % value if type(value) is int else None
                    for name, value in values.items()
                    if value is not False
                }, True
    return cache_control(headers.get(b"cache-control")), False


def freshness(status: int, headers: Headers, started: float) -> Freshness:
    """Read a reply to a request that was sent at `started`."""
    directives, targeted = governing(headers)
    date = parse_date(headers.get(b"date"))
    if date is None:
        date = int(started)
    modified = parse_date(headers.get(b"last-modified"))
    modified_ago = None if modified is None else float(max(0, date - modified))

    lifetime: float | None = None
    if b"no-cache" in directives:
        lifetime = 0
    elif b"s-maxage" in directives or b"max-age" in directives:
        lifetime = seconds(directives.get(b"s-maxage", directives.get(b"max-age"))) or 0
    elif not targeted and (expires := headers.get(b"expires")) is not None:
        lifetime = max(0, (parse_date(expires) or 0) - date)
    explicit = lifetime is not None
    if not explicit and modified_ago is not None:  # noqa: SIM102
        if status in HEURISTIC_STATUSES or b"public" in directives:
            lifetime = min(modified_ago * _HEURISTIC_SHARE, _HEURISTIC_CEILING)

    stated_age = seconds(next(iter(members(headers.get(b"age"))), None)) or 0
    strict = any(name in directives for name in _NEVER_STALE)
    return Freshness(
        lifetime=lifetime,
        explicit=explicit,
        age=max(stated_age, int(started) - date),
        modified_ago=modified_ago,
        # s-maxage forbids stale use too, but beside these two the origin plainly asks for it.
        while_revalidating=0 if strict else seconds(directives.get(b"stale-while-revalidate")) or 0,
        if_error=None if strict else seconds(directives.get(b"stale-if-error")),
        may_go_stale=not strict and b"s-maxage" not in directives,
    )


def demands(cache_control_value: bytes | None, pragma: bytes | None) -> Directives:
    """A request's directives. `Pragma` counts only without `Cache-Control`."""
    if cache_control_value is None and pragma and b"no-cache" in members(pragma.lower()):
        return {b"no-cache": None}
    return cache_control(cache_control_value)


def satisfies(wanted: Directives, age: float, remaining: float) -> bool:
    """Whether a copy of that age, fresh for `remaining` more seconds, is fresh enough."""
    if b"no-cache" in wanted:
        return False
    oldest, margin = seconds(wanted.get(b"max-age")), seconds(wanted.get(b"min-fresh"))
    if oldest is not None and (age >= oldest or (remaining <= 0 and b"max-stale" not in wanted)):
        return False
    return margin is None or remaining >= margin


def tolerates(wanted: Directives, overdue: float) -> bool:
    """Whether the request's `max-stale` accepts a copy that expired so long ago."""
    if b"max-stale" not in wanted:
        return False
    limit = wanted[b"max-stale"]
    return limit is None or overdue <= (seconds(limit) or 0)
