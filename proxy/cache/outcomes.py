"""How a fetch can end."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from freshcache.engine.entry import Entry
from freshcache.engine.reply import Reply

from ..net.origin_response import OriginResponse
from ..routes import Place
from ..rules.fields import Headers
from ..rules.freshness import Freshness
from ..rules.sharing import Refusal
from .spool import Spool
from .stored import StoredResponse

Share = Callable[[Place, StoredResponse, Reply, bool], None]
"""Tells the other caches of a response, and whether it was only validated."""


class Departure(NamedTuple):
    """When a request left. Its response is known to be current as of then, not later."""

    at: float
    ticket: int
    """Its place in the log of purges and notifications."""
    share: Share | None = None
    since: float = 0.0
    """By the host's monotonic clock, on which all workers agree."""


@dataclass(slots=True)
class Failed:
    """No usable response came."""

    kind: str
    """`unreachable`, `timeout` or `bad-reply`."""


@dataclass(slots=True)
class Unshared:
    """The response is for the client who ordered it and nobody else, who has to close it."""

    response: OriginResponse
    headers: Headers
    refusal: Refusal
    validated: StoredResponse | None
    """The body that it vouches for, if it is a 304 that made that private, as by setting a cookie."""
    departure: Departure | None = None


@dataclass(slots=True)
class Shareable:
    """The response may go to every client that it fits."""

    response: OriginResponse
    headers: Headers
    fresh: Freshness
    departure: Departure
    stored: StoredResponse
    validated: StoredResponse | None
    """Its forerunner, if a 304 vouched for that one's body."""


@dataclass(slots=True)
class Complete:
    shared: Shareable
    version: int | None
    entry: Entry | None
    """Where it is stored, if it is."""


@dataclass(slots=True)
class Streaming:
    """Its body is on the way. Attach to the spool before awaiting anything."""

    shared: Shareable
    fields: bytes
    """Without a length."""
    spool: Spool = field(default_factory=Spool)
    ended: asyncio.Event = field(default_factory=asyncio.Event)
    complete: Complete | None = None
    """What it became, if it ended whole and small enough to keep."""


Fetched = Failed | Unshared | Complete | Streaming
