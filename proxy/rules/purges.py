"""Reads the purge requests of existing clients.

Their patterns are regular expressions in name only. The known shapes become tags or prefixes, any
other is refused, and none is ever run.
"""

import re
from dataclasses import dataclass, field

from .fields import Getter
from .tags import split_tags

METHODS = frozenset({b"PURGE", b"BAN", b"PURGEKEYS", b"PURGETAGS"})
_LISTS = b"surrogate-key xkey xkey-purge xkey-softpurge cache-tag".split()
_PATTERNS = (
    b"x-magento-tags-pattern x-cache-tags-pattern cache-tags purge-cache-tags x-cache-tags".split()
)
_BOUNDARIES = re.compile(rb"\((?:\^\|(?:,|\\s| )|(?:,|\\s| )\|\$)\)")
_LITERAL = re.compile(rb"(?:\\[^A-Za-z0-9]|[^\\*+?()\[\]{}|^$])*+")
_EVERYTHING = (b".*", b".+", b"^.*$")


@dataclass
class Purge:
    """Paths and prefixes are on the request's host; tags and `everything` are on all hosts."""

    paths: list[bytes] = field(default_factory=list)
    prefixes: list[bytes] = field(default_factory=list)
    tags: list[bytes] = field(default_factory=list)
    everything: bool = False
    soft: bool = False


def read_purge(method: bytes, target: bytes, header: Getter) -> Purge:
    """Raises ValueError, with a message for the client, for what cannot be done exactly."""
    soft_keys = header(b"xkey-softpurge") is not None and header(b"xkey-purge") is None
    purge = Purge(soft=soft_keys or header(b"fastly-soft-purge") == b"1")
    lists = [value for name in _LISTS if (value := header(name)) is not None]
    patterns = [value for name in _PATTERNS if (value := header(name)) is not None]
    kind = (header(b"x-purge-method") or b"").lower()
    if lists or patterns:
        purge.everything = any(pattern in _EVERYTHING for pattern in patterns)
        purge.tags = [tag for value in lists for tag in split_tags(value)]
        purge.tags += [tag for p in patterns if p not in _EVERYTHING for tag in _tags(p)]
        if not (purge.tags or purge.everything):
            raise ValueError("the tag header names no tag")
    elif kind == b"tags" or method in (b"PURGEKEYS", b"PURGETAGS"):
        raise ValueError("a purge by tag needs a header that names the tags")
    elif kind == b"regex":
        _add_path_pattern(purge, target)
    elif method == b"BAN":
        if (pattern := header(b"x-url")) is None:
            raise ValueError("BAN needs a tag header, such as Cache-Tags, or X-Url")
        _add_path_pattern(purge, pattern)
    else:
        purge.paths.append(target)
    return purge


def _literal(pattern: bytes) -> bytes:
    if not _LITERAL.fullmatch(pattern):
        shown = pattern[:100].decode("ascii", "backslashreplace")
        raise ValueError(f"unsupported pattern '{shown}': use tags joined by |, or /prefix.*")
    return re.sub(rb"\\(.)", rb"\1", pattern)


def _tags(pattern: bytes) -> list[bytes]:
    tags = []
    for choice in _BOUNDARIES.sub(b"", pattern).split(b"|"):
        tags += split_tags(_literal(choice.lstrip(b"(").rstrip(b")")))
    return tags


def _add_path_pattern(purge: Purge, pattern: bytes) -> None:
    body = pattern.removeprefix(b"^")
    exact = body.endswith(b"$") and not body.endswith(b".*$")
    path = _literal(body.removesuffix(b"$").removesuffix(b".*")) or b"/"
    if not path.startswith(b"/"):
        raise ValueError("a path pattern must start with /")
    (purge.paths if exact else purge.prefixes).append(path)
