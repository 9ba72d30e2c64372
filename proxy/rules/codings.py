"""Content codings: which a client takes, which replies may get one, and making and undoing them."""

import re
import sys
import zlib
from collections.abc import Callable
from functools import lru_cache

import brotli

from .fields import Headers, Pair, cache_control, members

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

IDENTITY = b"identity"
SMALLEST = 256
"""Below this many bytes a coding saves less than its headers take."""
_ZERO = re.compile(rb"q=0(\.0*)?")
_TEXT = re.compile(
    rb"\s*(text/(?!event-stream)|[^;]+[/+](json|xml|javascript|ecmascript|yaml)\s*(;|$)"
    rb"|application/(x-javascript|x-ndjson|wasm|graphql)|font/(ttf|otf))",
    re.IGNORECASE,
)
_OF_THE_BYTES = frozenset(
    b"content-encoding content-length content-md5 content-digest repr-digest digest accept-ranges".split()
)
_MEMO_SIZE = 200
_QUICKLY_ABOVE = 2**20


def accepts(offered: bytes | None, coding: bytes) -> bool:
    """Whether an `Accept-Encoding` allows a coding."""
    return (_accepts if offered and len(offered) > _MEMO_SIZE else _memo_accepts)(offered, coding)


def _accepts(offered: bytes | None, coding: bytes) -> bool:
    allowed = {}
    for member in members((offered or b"").lower().replace(b" ", b"").replace(b"\t", b"")):
        name, _, weight = member.partition(b";")
        allowed[name.removeprefix(b"x-")] = not _ZERO.fullmatch(weight)
    return allowed.get(coding.removeprefix(b"x-"), allowed.get(b"*", coding == IDENTITY))


_memo_accepts = lru_cache(512)(_accepts)


def accepted(offered: bytes | None) -> frozenset[bytes]:
    """Those of the codings that we can undo which an `Accept-Encoding` allows."""
    return (_accepted if offered and len(offered) > _MEMO_SIZE else _memo_accepted)(offered)


def _accepted(offered: bytes | None) -> frozenset[bytes]:
    return frozenset(
        each for each in (IDENTITY, b"gzip", b"deflate", b"br", b"zstd") if accepts(offered, each)
    )


_memo_accepted = lru_cache(128)(_accepted)


def coding_of(reply: Headers) -> bytes:
    return (reply.get(b"content-encoding") or IDENTITY).lower().removeprefix(b"x-")


def transformable(reply: Headers) -> bool:
    """Whether a reply is text that we may send in another coding."""
    if not _TEXT.match(reply.get(b"content-type", b"")) or b"signature" in reply.combined:
        return False
    controls = (reply.get(name) for name in (b"cache-control", b"cdn-cache-control"))
    return not any(b"no-transform" in cache_control(value) for value in controls)


def vary_line(reply: Headers) -> list[Pair]:
    """What a reply lacks to say that its coding depends on the request."""
    said = b"accept-encoding" in members(reply.get(b"vary", b"").lower())
    return [] if said else [(b"Vary", b"Accept-Encoding")]


def recoded(reply: Headers, coding: bytes, length: int) -> list[Pair]:
    """A reply's headers for its content in another coding.

    The `ETag` becomes weak: the bytes differ, so no range may be joined to the origin's, and yet
    the origin can still validate it.
    """
    lines = reply.without(_OF_THE_BYTES | {b"etag"})
    if tag := reply.get(b"etag"):
        lines.append((b"ETag", b"W/" + tag.removeprefix(b"W/")))
    if coding != IDENTITY:
        lines.append((b"Content-Encoding", coding))
    return [*lines, (b"Content-Length", b"%d" % length)]


def encode(coding: bytes, content: bytes) -> bytes:
    """It takes long and releases the interpreter's lock, so call it from a thread."""
    return _ENCODERS[coding](content, len(content) > _QUICKLY_ABOVE)


_ENCODERS: dict[bytes, Callable[[bytes, bool], bytes]] = {
    b"gzip": lambda content, quickly: zlib.compress(content, 6 if quickly else 9, wbits=31),
    # The highest levels take seconds for a large page, and its first client waits.
    b"br": lambda content, quickly: brotli.compress(content, quality=4 if quickly else 6),
    b"zstd": lambda content, quickly: zstd.compress(content, 3 if quickly else 9),
}


def decode(coding: bytes, body: bytes, limit: int) -> bytes | None:
    """The content, or None unless the body is one whole stream of at most `limit` bytes of it."""
    try:
        if coding == b"br":
            reader = brotli.Decompressor()
            content: bytes = reader.process(body, output_buffer_limit=limit + 1)
            whole = reader.is_finished()
        elif coding in (b"gzip", b"deflate", b"zstd"):
            stream = zstd.ZstdDecompressor() if coding == b"zstd" else zlib.decompressobj(47)
            content = stream.decompress(body, limit + 1)
            whole = stream.eof and not stream.unused_data
        else:
            return body if coding == IDENTITY else None
    except (zlib.error, zstd.ZstdError, brotli.error):
        return None
    return content if whole and len(content) <= limit else None
