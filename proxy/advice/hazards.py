"""Replies that are being shared, and that the operator should know about."""

from collections.abc import Iterator

from ..rules.fields import Headers
from ..rules.freshness import freshness
from . import names
from .evidence import Hazard


def has_nonce(reply: Headers) -> bool:
    return b"'nonce-" in reply.get(b"content-security-policy", b"")


def hazards(path: bytes, reply: Headers, managed: bool, now: float) -> Iterator[tuple[Hazard, str]]:
    """Each hazard of a stored reply, and the name of what it is about, if any."""
    if has_nonce(reply):
        yield Hazard.TOKEN, "a Content-Security-Policy nonce"
    if not managed:
        return
    fresh = freshness(200, reply, now)
    refuses = fresh.explicit and not fresh.lifetime
    # An article on health is a page, and does not say no-cache.
    page = reply.get(b"content-type", b"").lower().startswith(b"text/html")
    if names.is_operational(path) and (refuses or not (fresh.explicit or page)):
        exact = len(path) <= 100 and not any(mark in path for mark in (b"*", b";", b"%"))
        yield Hazard.OPERATIONAL, path.decode() if exact else ""
    elif refuses:
        yield Hazard.NO_CACHE, ""
