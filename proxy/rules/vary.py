"""Which requests a reply with `Vary` fits (RFC 9111 section 4.1)."""

from xxhash import xxh32_intdigest

from .codings import accepts
from .fields import Getter, Headers, members
from .forwarding import is_forwarding

Selector = tuple[tuple[bytes, bytes | None], ...]
"""For each header that a reply varies on, its name and what a request must have."""

_ENCODING = b"accept-encoding"
_PLAIN_BY_CHOICE = b"identity, though gzip was offered"
_OPAQUE = (b"cookie", b"authorization", b"user-agent", b"referer", b"origin")


def selector(reply: Headers, request: Getter) -> Selector:
    if (varied := reply.get(b"vary")) is None:
        return ()
    names = sorted(set(members(varied.lower())))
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
    """A number that tells a key's variants apart. Those that differ in coding alone are one."""
    stored = stored and tuple(pair for pair in stored if pair[0] != _ENCODING)
    return xxh32_intdigest(repr((audience, stored)).encode() if stored else audience)


def matches(stored: Selector, request: Getter, any_coding: bool = False) -> bool:
    for name, wanted in stored:
        value = request(name)
        if name == _ENCODING:
            if not (any_coding or _fits(wanted, value)):
                return False
        elif value != wanted and normalise(name, value) != wanted:
            return False
    return True


def fits_all(stored: Selector, any_coding: bool) -> bool:
    return all(any_coding and name == _ENCODING for name, _ in stored)


def normalise(name: bytes, value: bytes | None) -> bytes | None:
    if value is None or name in _OPAQUE:
        return value
    if name == b"accept-language":
        return b",".join(sorted(members(value.lower().replace(b" ", b""))))
    return b",".join(members(value))


def _coding(reply: Headers, accepted: bytes | None) -> bytes:
    """Encodings are matched by what the copy is, so lists that differ can share one copy."""
    coding = reply.get(b"content-encoding", b"identity").lower()
    return _PLAIN_BY_CHOICE if coding == b"identity" and accepts(accepted, b"gzip") else coding


def _fits(coding: bytes | None, accepted: bytes | None) -> bool:
    if coding == _PLAIN_BY_CHOICE:
        return accepts(accepted, b"identity")
    if coding == b"identity":
        # The origin might compress for this client, so it gets a copy of its own.
        return accepts(accepted, b"identity") and not accepts(accepted, b"gzip")
    return all(accepts(accepted, each) for each in members(coding))
