"""Purge requests on the proxy port."""

from ..net.listener import within
from ..net.messages import Request
from ..net.seam import Client
from ..rules.purges import read_purge
from ..rules.urls import normal_path
from ..tokens import has_token
from .core import Cache
from .counters import Outcome
from .delivery import Delivery
from .events import Event
from .invalidation import Invalidator
from .stars import receipt_with_notes

_RELAYED = (b"via", b"origin")
"""Beside the forwarding headers, these show that the true sender is someone else."""


class Purger:
    def __init__(self, cache: Cache, delivery: Delivery, invalidator: Invalidator) -> None:
        self._cache, self._delivery, self._invalidator = cache, delivery, invalidator

    async def purge(self, client: Client, request: Request, host: bytes) -> None:
        config, fields = self._cache.config, request.fields
        direct = not fields.shape.forwarded and not any(
            name in fields.combined for name in _RELAYED
        )
        allowed = direct and within(client.address, config.purge_from)
        if not (allowed or has_token(fields.get(b"authorization"), config.token)):
            message = "a purge needs the token, or to come directly from an address in purge_from"
            self._delivery.own(client, request, 403, message)
            return
        try:
            purge = read_purge(request.method, request.target, fields.get)
        except ValueError as error:
            self._delivery.own(client, request, 400, str(error))
            return
        prefixes = [(host, normal_path(prefix)) for prefix in purge.prefixes]
        event = Event(
            "soft" if purge.soft else "purge",
            urls=[(host, normal_path(path), None) for path in purge.paths],
            prefixes=[(b"", b"/")] if purge.everything else prefixes,
            tags=purge.tags,
        )
        text = receipt_with_notes(await self._invalidator.submit(event), event).decode()
        self._delivery.own(
            client, request, 200, text, Outcome.PURGE, "detail=purged", b"application/json"
        )
