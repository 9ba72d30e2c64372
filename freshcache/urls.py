"""One spelling for each URL."""

import posixpath
import re
from functools import lru_cache
from urllib.parse import unquote_to_bytes

_ESCAPE = re.compile(rb"%[0-9a-fA-F]{2}|[^\x21-\x7e]")
_HOST = re.compile(rb"(\[[0-9a-f:.]{2,45}\]|[a-z0-9_.~-]{1,253})(:\d{0,5})?")
_ABSOLUTE = re.compile(rb"(https?)://([^/?#]*)(.*)", re.IGNORECASE | re.DOTALL)


def normal_host(host: bytes) -> bytes | None:
    return _normal_host(host) if len(host) < 300 else None


@lru_cache(1024)
def _normal_host(host: bytes) -> bytes | None:
    """Lower case and without a default port, or None if it is not a host."""
    match = _HOST.fullmatch(host.strip().lower())
    if match is None:
        return None
    return match[1] if match[2] in (b":", b":80", b":443") else match[0]


def normal_path(target: bytes) -> bytes:
    """ASCII with upper-case escapes. Nothing is decoded: the origin may tell `%61` from `a`."""
    return _ESCAPE.sub(lambda m: m[0].upper() if len(m[0]) > 1 else b"%%%02X" % m[0][0], target)


def resolved_path(path: bytes) -> bytes:
    """The path as an origin is likely to read it, so `/static/../account` is not `/static`."""
    decoded = unquote_to_bytes(path.partition(b"?")[0]).replace(b"\\", b"/").replace(b"..;", b"../")
    clean = posixpath.normpath(b"/" + decoded.lstrip(b"/"))
    return clean + b"/" if decoded.endswith(b"/") and clean != b"/" else clean


def split_absolute(target: bytes) -> tuple[bytes, bytes] | None:
    """The authority and the target of an `http://` or `https://` URL."""
    match = _ABSOLUTE.fullmatch(target)
    if match is None:
        return None
    return match[2], match[3] if match[3].startswith(b"/") else b"/" + match[3]


def parse_url(url: str) -> tuple[bytes, bytes]:
    """The normal host and path of a URL. A path alone has the empty host, which means every host."""
    text = url.strip().encode(errors="replace").partition(b"#")[0]
    if text.startswith(b"/"):
        return b"", normal_path(text)
    parts = split_absolute(text)
    if parts is None or (host := normal_host(parts[0])) is None:
        raise ValueError(f"{url[:200]!r} is neither a path that starts with / nor an http(s) URL")
    return host, normal_path(parts[1])
