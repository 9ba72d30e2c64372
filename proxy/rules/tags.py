"""The tags that a reply carries, in every vendor's header."""

import http_sf

from .fields import Headers

PRIVATE_TAG_HEADERS = frozenset(
    b"surrogate-key xkey cache-tag cache-tags x-cache-tags purge-cache-tags x-magento-tags".split()
)
"""These are for us alone and never reach a client. `Cache-Groups` is for every cache."""
TAG_HEADERS = PRIVATE_TAG_HEADERS | {b"cache-groups"}


def split_tags(value: bytes) -> list[bytes]:
    return value.replace(b",", b" ").split()


def groups(value: bytes | None) -> list[bytes]:
    """The names in an RFC 9875 list. A malformed one is read loosely rather than lost."""
    if not value:
        return []
    try:
        parsed = http_sf.parse(value, tltype="list")
    except (ValueError, IndexError):  # http-sf 1.0 reads past the end of a cut value
        return split_tags(value.replace(b'"', b""))
    assert isinstance(parsed, list)
    return [str(member[0] if isinstance(member, tuple) else member).encode() for member in parsed]


def tags_of(reply: Headers) -> tuple[bytes, ...]:
    found = groups(reply.get(b"cache-groups"))
    for name in PRIVATE_TAG_HEADERS & reply.combined.keys():
        found += split_tags(reply.combined[name])
    return tuple(set(found))


def tag_size(reply: Headers) -> int:
    return sum(len(reply.combined[name]) for name in TAG_HEADERS & reply.combined.keys())
