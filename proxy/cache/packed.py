"""A copy as plain data, for the bus and the state file. Field names are part of both formats."""

import re
from typing import Annotated

import msgspec
from xxhash import xxh3_64_intdigest

from freshcache.engine.entry import Entry
from freshcache.engine.reply import Reply

from ..routes import Place, Route
from ..rules import sharing, vary
from ..rules.fields import Headers, parse_date, parse_lines
from ..rules.freshness import freshness
from ..rules.urls import normal_host
from .core import Cache
from .events import Version
from .stored import StoredResponse

_LINES = rb"(?:[^\r\n\0:]++: [^\r\n\0]*+\r\n)*+"
_HEAD = re.compile(rb"HTTP/1\.1 [2-9]\d\d [^\r\n\0]*+\r\n" + _LINES)
_RECIPE = re.compile(_LINES)
Seconds = Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)]
Digest = Annotated[int, msgspec.Meta(ge=0)]
Count = Annotated[int, msgspec.Meta(ge=0, lt=2**32)]


class Packed(msgspec.Struct):
    host: bytes
    path: bytes
    rules: int
    """A hash of the route's settings that decide what is stored under which key."""
    head: bytes
    body: bytes | None
    age: Count
    tags: tuple[bytes, ...]
    audience: bytes
    selector: tuple[tuple[bytes, bytes | None], ...]
    recipe: bytes
    may_go_stale: bool
    if_error: Count | None
    digest: Digest
    """The copy's `identity`."""
    started: Seconds
    version: Version | None
    modified_ago: Seconds | None
    lifetime: Seconds
    stale: Seconds
    refreshable: bool
    screened: bool = False
    """False from a release that stored replies to unknown cookies without a stated lifetime."""
    content_digest: Digest = 0
    """The reply's digest; 0 from a release that took the identity for it."""
    basis: Count = 0
    unclear: bool = False
    seconds: Annotated[float, msgspec.Meta(ge=0, le=1e6)] | None = None


def _rules(route: Route) -> int:
    return xxh3_64_intdigest(f"{route.signature} {route.managed}".encode())


def portable(copy: StoredResponse) -> bool:
    """A query's response, or one that is selected by someone's credentials, stays in this process."""
    return not (copy.credentialed or copy.is_query)


def head_of(stored: StoredResponse) -> bytes:
    return b"HTTP/1.1 %d %b\r\n%b" % (stored.status, stored.reason, stored.fields)


def pack(
    host: bytes, path: bytes, copy: StoredResponse, reply: Reply, with_body: bool = True
) -> Packed:
    return Packed(
        host,
        path,
        _rules(copy.route),
        head_of(copy),
        copy.body if with_body else None,
        copy.age,
        copy.tags,
        copy.audience,
        copy.selector,
        copy.recipe,
        copy.may_go_stale,
        copy.if_error,
        copy.identity(),
        reply.started,
        reply.version,
        reply.modified_ago,
        reply.lifetime,
        reply.stale,
        reply.refreshable,
        screened=True,
        content_digest=reply.digest,
        basis=reply.basis,
        unclear=reply.unclear,
        seconds=reply.seconds,
    )


def place_of(cache: Cache, packed: Packed) -> Place | None:
    """Where a packed copy belongs, unless it was made under other rules than hold here."""
    if normal_host(packed.host) != packed.host or not packed.path.startswith(b"/"):
        return None
    place = cache.router.place(packed.host, packed.path)
    same_rules = place.path == packed.path and packed.rules == _rules(place.route)
    if not same_rules or place.route.bypasses(place.path):
        return None
    return place if packed.screened or place.route.managed or any(_sharing(packed)) else None


def _sharing(packed: Packed) -> tuple[bool, bool]:
    """Whether it is `public`, and whether it has a stated lifetime."""
    headers = Headers(parse_lines(packed.head.partition(b"\r\n")[2]))
    return sharing.is_public(headers), sharing.has_lifetime(freshness(200, headers, 0))


def same_variant(cache: Cache, place: Place, packed: Packed) -> Entry | None:
    for entry in cache.store.variants(place.host, place.path):
        same = (entry.payload.audience, entry.payload.selector) == (
            packed.audience,
            packed.selector,
        )
        if same and cache.current(entry):
            return entry
    return None


def unpack(place: Place, packed: Packed, body: bytes) -> tuple[StoredResponse, Reply]:
    """Raises ValueError unless it is a well-formed reply that may be shared."""
    if not (_HEAD.fullmatch(packed.head) and _RECIPE.fullmatch(packed.recipe)):
        raise ValueError("its headers are malformed")
    line, _, fields = packed.head.partition(b"\r\n")
    copy = StoredResponse(
        int(line[9:12]),
        line[13:],
        fields,
        body,
        place.route,
        packed.age,
        packed.tags,
        packed.audience,
        packed.selector,
        vary.as_received(packed.selector),
        packed.recipe,
        *_sharing(packed),
        packed.may_go_stale,
        packed.if_error,
    )
    headers = copy.headers()
    if headers.get(b"content-length", b"0") != b"%d" % len(body) or sharing.forbidden(
        headers, copy.status
    ):
        raise ValueError("it is incomplete or private")
    reply = reply_of(packed, copy.size(place))
    reply.stamp = parse_date(headers.get(b"last-modified"))
    return copy, reply


def reply_of(packed: Packed, size: int) -> Reply:
    return Reply(
        size,
        packed.content_digest or packed.digest or 1,
        packed.started,
        packed.version,
        packed.modified_ago,
        packed.lifetime,
        packed.stale,
        0,
        vary.variant(packed.audience, packed.selector),
        packed.refreshable,
        basis=packed.basis,
        unclear=packed.unclear,
        seconds=packed.seconds,
    )
