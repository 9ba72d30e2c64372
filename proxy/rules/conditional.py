"""Validators, conditional requests and ranges (RFC 9110 sections 13 and 14, RFC 9111 section 4.3)."""

import re

from .fields import Getter, Headers, Pair, members, parse_date

CONDITIONS = frozenset({b"if-none-match", b"if-modified-since"})
RANGE_HEADERS = frozenset({b"range", b"if-range"})
NOT_MODIFIED_HEADERS = frozenset(
    b"cache-control cdn-cache-control content-location date etag expires last-modified vary via "
    b"set-cookie cache-status".split()
)
_OF_THE_BODY = frozenset(
    b"content-length content-encoding content-range content-md5 content-digest repr-digest digest etag".split()
)
_RANGE = re.compile(rb"bytes=[ \t]*(\d{0,18})-(\d{0,18})", re.IGNORECASE)


def validators(stored: Headers) -> list[Pair]:
    """The headers that ask the origin whether a stored copy is still current."""
    pairs = ((b"If-None-Match", b"etag"), (b"If-Modified-Since", b"last-modified"))
    return [(name, value) for name, source in pairs if (value := stored.get(source))]


def merged(stored: Headers, update: Headers) -> Headers:
    """A stored copy's headers after a 304. What describes the stored bytes stays."""
    replaced = update.combined.keys() - _OF_THE_BODY
    return Headers(stored.without(replaced | {b"age"}) + update.only(replaced))


def vouches_for(stored: Headers, update: Headers) -> bool:
    """Whether a 304 is about the stored copy (RFC 9111 section 4.3.4).

    An origin that judges by the date alone also answers 304 after it was rolled back.
    """
    if (tag := update.get(b"etag")) is not None:
        return _opaque(tag) == _opaque(stored.get(b"etag", b""))
    modified = update.get(b"last-modified")
    return modified is None or parse_date(modified) == parse_date(stored.get(b"last-modified"))


def _opaque(tag: bytes) -> bytes:
    """Servers weaken a tag when they compress, and may forget that in a 304."""
    return tag.removeprefix(b"W/")


def same_content(stored: Headers, length: int, head: Headers) -> bool:
    """Whether a reply to HEAD describes the stored copy (RFC 9111 section 4.3.5)."""
    names = (b"etag", b"last-modified")
    same_length = head.get(b"content-length") in (None, b"%d" % length)
    return same_length and all(head.get(name) == stored.get(name) for name in names)


def not_modified(request: Getter, reply: Getter) -> bool:
    """Whether the client already has this reply."""
    if (tags := request(b"if-none-match")) is not None:
        current = reply(b"etag") or b""
        if tags == current:
            return bool(tags)
        return any(tag == b"*" or _opaque(tag) == _opaque(current) for tag in members(tags))
    since = parse_date(request(b"if-modified-since"))
    modified = parse_date(reply(b"last-modified") or reply(b"date"))
    return since is not None and modified is not None and modified <= since


def byte_range(request: Getter, reply: Headers, length: int) -> range | None:
    """The bytes that were asked for: empty if there are none such, None for the whole body.

    A request for several ranges gets the whole body, as the RFC allows.
    """
    match = _RANGE.fullmatch(request(b"range") or b"")
    if not match or not length or not _still_current(request(b"if-range"), reply):
        return None
    first, last = match.groups()
    if not first:
        return range(max(0, length - int(last)), length) if last else None
    if last and int(last) < int(first):
        return None
    return range(int(first), min(int(last) + 1 if last else length, length))


def _still_current(condition: bytes | None, reply: Headers) -> bool:
    if condition is None:
        return True
    if condition.startswith((b'"', b"W/")):
        return condition.startswith(b'"') and condition == reply.get(b"etag")
    modified, date = parse_date(reply.get(b"last-modified")), parse_date(reply.get(b"date"))
    # A date is a strong validator only once its second is over.
    return modified is not None and modified == parse_date(condition) and (date or 0) > modified
