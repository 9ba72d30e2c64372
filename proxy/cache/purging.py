"""Purge requests on the proxy port."""

import asyncio

import msgspec

from ..net.connection import Connection
from ..net.listener import within
from ..net.request import Request
from ..rules.purges import read_purge
from ..rules.urls import normal_path
from ..tokens import has_token
from .core import Cache
from .events import Event
from .invalidation import Invalidator
from .respond import Responder
from .tally import Outcome

_RELAYED = (b"via", b"origin")
"""Beside the forwarding headers, these show that the true sender is someone else."""


class Purger:
    def __init__(self, cache: Cache, respond: Responder, invalidator: Invalidator) -> None:
        self._cache = cache
        self._respond = respond
        self._invalidator = invalidator

    async def purge(self, client: Connection, request: Request, host: bytes) -> None:
        config, shape = self._cache.config, request.shape
        direct = not shape.forwarded and not any(name in shape.places for name in _RELAYED)
        allowed = direct and within(client.address, config.purge_from)
        if not (allowed or has_token(request.get(b"authorization"), config.token)):
            message = "a purge needs the token, or to come directly from an address in purge_from"
            self._respond.own(client, request, 403, message, Outcome.REFUSED, "detail=refused")
            return
        try:
            purge = read_purge(request.method, request.target, request.get)
        except ValueError as error:
            self._respond.own(client, request, 400, str(error), Outcome.REFUSED, "detail=refused")
            return
        prefixes = [(host, normal_path(prefix)) for prefix in purge.prefixes]
        event = Event(
            "soft" if purge.soft else "purge",
            urls=[(host, normal_path(path), None) for path in purge.paths],
            prefixes=[(b"", b"/")] if purge.everything else prefixes,
            tags=purge.tags,
        )
        receipt = await asyncio.shield(self._cache.tasks.spawn(self._invalidator.submit(event)))
        text = msgspec.json.encode(receipt).decode()
        self._respond.own(
            client, request, 200, text, Outcome.PURGE, "detail=purged", b"application/json"
        )
