"""What every format gives for a line, and the visit that is made of it."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from xxhash import xxh3_64_intdigest

from ...urls import normal_host, normal_path, split_absolute
from ..records import GET, LARGEST, PURGE, UNKNOWN, WRITE
from .times import http_date, moment

ROLES = (
    "time",
    "request",
    "method",
    "host",
    "url",
    "query",
    "status",
    "size",
    "etag",
    "last_modified",
    "encoding",
    "cache",
    "version",
    "origin_time",
)
"""What a field may mean. A `request` is a method, a URL and a protocol."""
Fields = Sequence[str | None]
"""A line's text for each of the ROLES."""
Visit = tuple[float, int, str, int, int, float, int, int, int]
"""A row of a `Batch`."""
LONGEST_ORIGIN_TIME = 3600
_KINDS = {
    ("GET", "200"): GET,
    ("GET", "304"): GET,
    # Some caches answer 404 or 412 to the purge of a page that they do not hold.
    **{("PURGE", str(status)): PURGE for status in (200, 202, 204, 404, 412)},
    **{
        (method, str(status)): WRITE
        for method in ("POST", "PUT", "PATCH", "DELETE")
        for status in (*range(200, 208), 302, 303)
    },
}
_is_plain = re.compile(r"/[!-$&-\[\]-~]*").fullmatch
_ESCAPE = re.compile(rb"\\(?:(?:x|u00)([0-9a-fA-F]{2})|([\\\"/]))")
_CODING_IN_TAG = re.compile(r"(?:[-;:.]+(?:gzip|gz|br|zstd?|deflate|df))+$")
_FROM_ORIGIN = re.compile(r"miss|pass|expired|dynamic|^-$", re.IGNORECASE)


@dataclass(frozen=True)
class Format:
    title: str
    fields: Callable[[str], Fields | None]
    """Raises ValueError for a line of another form, and gives None for a heading."""
    ticks: float = 1
    """How many units of its origin time make a second."""
    chatty: bool = False
    """Whether the server writes other messages to the same place."""
    time: Callable[[str], float] = moment

    def visit(self, fields: Fields) -> Visit | None:
        """None for a request that tells a cache nothing."""
        time, request, method, host, url, query, status, size, *rest = fields
        if request and not url:
            method, _, url = request.partition(" ")
            target, _, protocol = url.rpartition(" ")
            url = target if protocol[:5] == "HTTP/" else url
        kind = _KINDS.get((method or "GET", status or "200"))
        if kind is None:
            kind = _KINDS.get(((method or "GET").upper(), status or "200"))
        if kind is None or not url:
            return None
        if query and query != "-" and "?" not in url:
            url += "?" + query.removeprefix("?")
        key = (_host(host) + url if host else url) if _is_plain(url) else _key(host, url)
        if not key:
            return None
        full = kind == GET and status != "304"
        length = (_count(size) or UNKNOWN) if full else UNKNOWN
        if not any(rest):
            return self.time(time or ""), kind, key, length, UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN, 0
        etag, modified, coding, cache, version, seconds = rest
        timed = full and seconds and (not cache or _FROM_ORIGIN.search(cache))
        return (
            self.time(time or ""),
            kind,
            key,
            length,
            int(version) if version and version.isdecimal() and len(version) < 19 else UNKNOWN,
            _seconds(seconds or "", self.ticks) if timed else UNKNOWN,
            _tag(etag) if etag else UNKNOWN,
            _modified(modified) if modified else UNKNOWN,
            _coding(coding) if coding else 0,
        )


def _unescaped(text: str) -> bytes:
    """Undo the escapes by which a server keeps a line whole."""
    raw = text.encode(errors="replace")
    return _ESCAPE.sub(lambda m: m[2] or bytes.fromhex(m[1].decode()), raw) if "\\" in text else raw


@lru_cache(4096)
def _host(text: str) -> str:
    return (
        "" if text in ("-", "_") else (normal_host(text.encode(errors="replace")) or b"").decode()
    )


@lru_cache(4096)
def _key(host: str | None, url: str) -> str:
    """As the proxy spells it; "" for what is no URL."""
    target = _unescaped(url)
    if parts := split_absolute(target):
        host, target = parts[0].decode(errors="replace"), parts[1]
    return _host(host or "-") + normal_path(target).decode() if target[:1] == b"/" else ""


def _count(text: str | None) -> int:
    if not text or text == "-":
        return UNKNOWN
    try:
        number = int(text.removesuffix(".0"))
    except ValueError:
        raise ValueError(f"the size {text[:40]!r} is not a whole number") from None
    if not 0 <= number < LARGEST:
        raise ValueError("the size is out of range")
    return number


def _seconds(text: str, ticks: float) -> float:
    """nginx lists a time for each server that it tried."""
    try:
        total = float(text)
    except ValueError:
        parts = [part for part in re.split("[,:]", text) if re.fullmatch(r" ?\d+\.\d+ ?", part)]
        total = sum(map(float, parts)) if parts else math.nan
    return total / ticks if 0 <= total / ticks <= LONGEST_ORIGIN_TIME else UNKNOWN


@lru_cache(4096)
def _tag(text: str) -> int:
    """Equal for one content in any coding: compressing makes a tag weak, or gives it a suffix."""
    tag = _unescaped(text).decode(errors="replace").strip('"').removeprefix("W/").strip('"')
    if tag in ("", "-"):
        return UNKNOWN
    return xxh3_64_intdigest(_CODING_IN_TAG.sub("", tag[:200]).encode() + tag[200:].encode()) >> 2


def _modified(text: str) -> int:
    try:
        return max(UNKNOWN, http_date(text)) if len(text) > 1 else UNKNOWN
    except ValueError:
        return UNKNOWN


@lru_cache(64)
def _coding(text: str) -> int:
    if text.lower() in ("-", "identity"):
        return 0
    name = "gzip" if text[0].isdigit() else text.lower()  # nginx's $gzip_ratio
    return 1 + xxh3_64_intdigest(name.encode(errors="replace")) % 255
