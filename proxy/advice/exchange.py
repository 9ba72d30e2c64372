"""All that the request path tells the advice."""

from collections.abc import Callable
from typing import NamedTuple

from freshcache.engine.entry import Entry

from ..cache.transaction import Transaction
from ..rules.fields import Headers
from ..rules.sharing import Refusal


class Held(NamedTuple):
    """A stored copy as it was when it could not answer a request."""

    lifetime: float
    changes: int
    """The updates that had been found of its URL."""
    overtaken: bool
    """Whether a purge or a notification had ended its life."""

    @classmethod
    def of(cls, entry: Entry) -> "Held":
        lifetime = entry.fresh_until - entry.confirmed_at
        return cls(lifetime, entry.changes, bool(entry.voided or entry.behind))


class Exchange(NamedTuple):
    """What came of one client's request to the origin."""

    forward: str
    """Why it was forwarded, as in `Cache-Status`."""
    status: int = 0
    """0 if there was no reply."""
    headers: Headers = Headers([])
    refusal: Refusal | None = None
    held: Held | None = None
    shareable: bool = False
    entry: Entry | None = None
    """Where the reply was stored, if it was."""


Tell = Callable[[Transaction, Exchange], None]
