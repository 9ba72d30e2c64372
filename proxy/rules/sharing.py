"""Whether a reply may be stored and given to other visitors (RFC 9111 section 3)."""

from enum import StrEnum

from .fields import Headers, cache_control, members, seconds
from .freshness import HEURISTIC_STATUSES, Freshness, governing

REDIRECTS = frozenset({301, 302, 303, 307, 308})
_NEVER = frozenset({206, 304, 407, 408, 412, 416, 428, 429, 431, 511})
_UNDERSTOOD = HEURISTIC_STATUSES | {
    201,
    202,
    205,
    302,
    303,
    307,
    *range(400, 418),
    *range(500, 506),
}


def is_failure(status: int) -> bool:
    """Whether a status says that the origin, or a gateway before it, cannot answer just now."""
    return status in (408, 429) or (status >= 500 and status not in (501, 505, 511))


def is_gateway_failure(status: int) -> bool:
    """Whether it says so of the whole origin. CDNs have their own statuses from 520 up."""
    return status in (502, 504) or status >= 520


class Refusal(StrEnum):
    """Why a reply is not cached. It is the `detail` of `Cache-Status`."""

    NO_STORE = "no-store"
    PRIVATE = "private"
    SET_COOKIE = "set-cookie"
    VARY_STAR = "vary-star"
    STREAM = "event-stream"
    STATUS = "status"
    AUTHORIZATION = "authorization"
    COOKIE = "cookie"
    NO_LIFETIME = "no-lifetime"
    TOO_LARGE = "too-large"
    BAD_TAGS = "tags-over-limit"


FORBIDDEN = frozenset(
    {Refusal.NO_STORE, Refusal.PRIVATE, Refusal.SET_COOKIE, Refusal.VARY_STAR, Refusal.STREAM}
)


def forbidden(headers: Headers, status: int = 200) -> Refusal | None:
    """What rules a reply out whatever its request and route."""
    directives, targeted = governing(headers)
    if b"private" in directives:
        return Refusal.PRIVATE
    # With `must-understand`, `no-store` is meant for caches that do not know the status.
    if b"no-store" in directives and not (
        b"must-understand" in directives and status in _UNDERSTOOD
    ):
        return Refusal.NO_STORE
    # A blanket CDN-Cache-Control must not expose a page that says it is one visitor's.
    if targeted and b"private" in cache_control(headers.get(b"cache-control")):
        return Refusal.PRIVATE
    if b"set-cookie" in headers.combined:
        return Refusal.SET_COOKIE
    if (varied := headers.get(b"vary")) and b"*" in varied and b"*" in members(varied):
        return Refusal.VARY_STAR
    if is_stream(headers):
        return Refusal.STREAM
    return None


def is_stream(headers: Headers) -> bool:
    kind = headers.get(b"content-type", b"").lower()
    return kind.startswith((b"text/event-stream", b"multipart/x-mixed-replace"))


def is_public(headers: Headers) -> bool:
    return b"public" in governing(headers)[0]


def allows_authorized(headers: Headers, managed: bool) -> bool:
    """Section 3.5: whether the reply is shared between requests with and without credentials.

    `must-revalidate` and `s-maxage` allow it only because the origin keeps control of the
    lifetime. A managed route takes that control away, so there `max-age=0, must-revalidate`
    would give one user's page to everyone; it needs a lifetime above 0 as a sign of intent.
    """
    directives = governing(headers)[0]
    if b"public" in directives:
        return True
    if managed and not seconds(directives.get(b"s-maxage", directives.get(b"max-age"))):
        return False
    return b"s-maxage" in directives or b"must-revalidate" in directives


def has_lifetime(fresh: Freshness) -> bool:
    """Whether the origin itself has said that the reply may be reused without asking it."""
    return bool(fresh.explicit and fresh.lifetime)


def allows_cookies(public: bool, lifetime: bool, managed: bool) -> bool:
    """Whether a reply is shared with a request whose cookies may make it personal.

    A validator is no safeguard: applications give a personal page the `ETag` of the public one.
    So it takes `public`, or a stated lifetime that the origin still controls.
    """
    return public or (lifetime and not managed)


def refusal(
    status: int,
    headers: Headers,
    fresh: Freshness,
    *,
    managed: bool,
    authorized: bool,
    foreign_cookie: bool,
) -> Refusal | None:
    """What else keeps a reply to a GET from being shared, once it is not `forbidden`."""
    if status in _NEVER or status < 200:
        return Refusal.STATUS
    if status not in _UNDERSTOOD and b"must-understand" in governing(headers)[0]:
        return Refusal.STATUS
    if authorized and not allows_authorized(headers, managed):
        return Refusal.AUTHORIZATION
    if foreign_cookie and not allows_cookies(is_public(headers), has_lifetime(fresh), managed):
        return Refusal.COOKIE
    if managed:
        usual = status in HEURISTIC_STATUSES or has_lifetime(fresh)
        return None if usual and status < 500 else Refusal.STATUS
    if fresh.lifetime is None:
        return Refusal.NO_LIFETIME
    checkable = b"etag" in headers.combined or fresh.modified_ago is not None
    useful = fresh.lifetime or checkable or fresh.while_revalidating or fresh.if_error
    return None if useful else Refusal.NO_LIFETIME
