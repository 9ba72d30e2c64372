"""Which requests a reply with `Vary` fits (RFC 9111 section 4.1)."""

import re
from functools import lru_cache

from xxhash import xxh32_intdigest

from .fields import Getter, Headers, members
from .forwarding import is_forwarding

Selector = tuple[tuple[bytes, bytes | None], ...]
"""For each header that a reply varies on, its name and what a request must have."""

_ENCODING = b"accept-encoding"
_ZERO = re.compile(rb"q=0(\.0*)?")
_PLAIN_BY_CHOICE = b"identity, though gzip was offered"
_OPAQUE = (b"cookie", b"authorization", b"user-agent", b"referer", b"origin")
_MEMO_SIZE = 200


def selector(reply: Headers, request: Getter) -> Selector:
    names = sorted(set(members(reply.get(b"vary", b"").lower())))
    return tuple(
        (
            name,
            _coding(reply, request(name)) if name == _ENCODING else normalise(name, request(name)),
        )
        for name in names
    )


def as_received(stored: Selector) -> bool:
    """Whether it names only headers that reach the origin as the client sent them."""
    return not any(
        name in (b"cookie", b"host", b"via") or is_forwarding(name) for name, _ in stored
    )


def variant(audience: bytes, stored: Selector) -> int:
    """A number that tells a key's variants apart."""
    return xxh32_intdigest(repr((audience, stored)).encode() if stored else audience)


def matches(stored: Selector, request: Getter) -> bool:
    for name, wanted in stored:
        value = request(name)
        if name == _ENCODING:
            fits = _memo_fits if not value or len(value) < _MEMO_SIZE else _fits
            if not fits(wanted, value):
                return False
        elif value != wanted and normalise(name, value) != wanted:
            return False
    return True


def normalise(name: bytes, value: bytes | None) -> bytes | None:
    if value is None or name in _OPAQUE:
        return value
    if name == b"accept-language":
        return b",".join(sorted(members(value.lower().replace(b" ", b""))))
    return b",".join(members(value))


def _coding(reply: Headers, accepted: bytes | None) -> bytes:
    """Encodings are matched by what the copy is, so lists that differ can share one copy."""
    coding = reply.get(b"content-encoding", b"identity").lower()
    return _PLAIN_BY_CHOICE if coding == b"identity" and _accepts(accepted, b"gzip") else coding


def _fits(coding: bytes | None, accepted: bytes | None) -> bool:
    if coding == _PLAIN_BY_CHOICE:
        return _accepts(accepted, b"identity")
    if coding == b"identity":
        # The origin might compress for this client, so it gets a copy of its own.
        return _accepts(accepted, b"identity") and not _accepts(accepted, b"gzip")
    return all(_accepts(accepted, each) for each in members(coding))


_memo_fits = lru_cache(256)(_fits)


def _accepts(accepted: bytes | None, coding: bytes) -> bool:
    allowed = {}
    for member in members((accepted or b"").lower().replace(b" ", b"").replace(b"\t", b"")):
        name, _, weight = member.partition(b";")
        allowed[name.removeprefix(b"x-")] = not _ZERO.fullmatch(weight)
    return allowed.get(coding.removeprefix(b"x-"), allowed.get(b"*", coding == b"identity"))
