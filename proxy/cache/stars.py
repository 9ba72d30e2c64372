"""What a `*` means in a purge or a notification.

At the end of a prefix it adds nothing. Elsewhere it is literal: a URL may hold one, and an
application that purges a URL of its user's making must not empty the cache by that.
"""

import msgspec

from .events import Event
from .invalidation import Receipt


def without_final_star(prefix: bytes) -> bytes:
    """`/.*` is left, to be pointed out: its sender meant a regular expression."""
    return prefix if prefix.endswith(b"/.*") else prefix.rstrip(b"*")


def receipt_with_notes(receipt: Receipt, event: Event) -> bytes:
    """JSON, with `notes` where a `*` was likely meant as a wildcard."""
    starred = {
        "URL": (path for _, path, _ in event.urls if b"*" in path),
        "prefix": (start for _, start in event.prefixes if b"*" in start),
        "tag": (tag for tag in event.tags if b"*" in tag),
    }
    notes = []
    for kind, names in starred.items():
        if name := next(names, b"").decode(errors="replace")[:200]:
            start = name.partition("*")[0].removesuffix(".")
            cure = (
                "name each tag" if kind == "tag" else f"for all below it, give the prefix {start}"
            )
            notes.append(f"the * in the {kind} {name} is literal, not a wildcard; {cure}")
    return msgspec.json.encode(msgspec.to_builtins(receipt) | ({"notes": notes} if notes else {}))
