"""Forwards the requests whose replies are never stored, and acts on what they reveal."""

import asyncio
import contextlib
from urllib.parse import urljoin

from ..advice.exchange import Exchange, Tell
from ..net.response import OriginError, Response
from ..rules import conditional, sharing
from ..rules.codings import coding_of
from ..rules.forwarding import SAFE_METHODS
from ..rules.freshness import freshness
from ..rules.tags import groups
from ..rules.urls import parse_url
from .copies import Copy, parse_lines
from .core import Cache
from .events import Event
from .fetching import Fetcher
from .invalidation import Invalidator
from .respond import Responder
from .reuse import Reuse
from .tally import Outcome, Reason
from .visit import Visit


class Passer:
    def __init__(
        self,
        cache: Cache,
        reuse: Reuse,
        fetcher: Fetcher,
        respond: Responder,
        invalidator: Invalidator,
        tell: Tell,
    ) -> None:
        self._tell = tell
        self._cache = cache
        self._reuse = reuse
        self._fetcher = fetcher
        self._respond = respond
        self._invalidator = invalidator

    async def forward(self, visit: Visit, forward: str, marker: int | None = None) -> None:
        """`marker` is that of a GET whose last reply forbade sharing. It lasts while replies do."""
        cache, request, place = self._cache, visit.request, visit.place
        cache.tally.reasons[Reason.PASS] += 1
        cache.engine.charge(place.route.scope, place.key, background=False)
        place.route.scope.ledger.misses += 1
        started, ticket = cache.clock(), cache.events.ticket()
        try:
            upgrading = visit.client.tunnel
            if request.body is not None and request.get(b"expect"):
                visit.interim(b"HTTP/1.1 100 Continue\r\n\r\n")
            response = await place.route.origin.send(
                request.method,
                request.target,
                visit.forwarded(),
                request.body,
                upgrading,
                visit.interim,
            )
        except OriginError as error:
            cache.origin_failed(place, error.kind, str(error))
            self._tell(visit, Exchange(forward))
            if (
                request.method != b"HEAD"
                or forward == "bypass"
                or not self._reuse.serve_after_failure(visit, None)
            ):
                self._respond.error(visit, error, forward)
            return
        cache.engine.worked(place.route.scope, place.key, False, response.seconds)
        refusal = (
            None
            if marker is None
            else sharing.forbidden(place.route.shareable_part(response.headers), response.status)
        )
        if marker is not None and refusal is None and response.status != 304:
            cache.unshared.pop(marker, None)
            # A fetch that is shared must not have shown the origin anything that the key ignores.
            if not (request.shape.cookie or visit.trimmed):
                await self._fetcher.take_over(visit, response, started, ticket)
                return
        with contextlib.closing(response):
            self._tell(visit, Exchange(forward, response.status, response.headers, refusal))
            if response.status == 101:
                await self._respond.tunnel(visit, response)
                return
            if request.method not in SAFE_METHODS and response.status < 400:
                # In a task of its own: the origin has changed, whether or not the client stays.
                event = self._changed(visit, response)
                await asyncio.shield(cache.tasks.spawn(self._invalidator.submit(event)))
            elif request.method == b"HEAD" and response.status == 200 and forward != "bypass":
                self._freshen(visit, response, started, ticket)
            status = f"fwd={forward}; fwd-status={response.status}"
            if refusal:
                cache.tally.refusals[refusal] += 1
                status += f"; detail={refusal}"
            await self._respond.relay(visit, response, Outcome.PASS, status)

    @staticmethod
    def _changed(visit: Visit, response: Response) -> Event:
        """What a successful unsafe request invalidates, on its own host alone (RFC 9111, 9875)."""
        place = visit.place
        paths = {place.path}
        for name in (b"location", b"content-location"):
            if value := response.headers.get(name):
                with contextlib.suppress(ValueError):
                    host, path = parse_url(urljoin(f"http://{place.key}", value.decode()))
                    if host in (place.host, place.route.origin_host):
                        paths.add(path)
        tags = groups(response.headers.get(b"cache-group-invalidation"))
        return Event("write", [(place.host, path, None) for path in paths], [], tags, place.host)

    def _freshen(self, visit: Visit, response: Response, started: float, ticket: int) -> None:
        """Let a reply to HEAD renew the stored copy, or show that it is out of date."""
        cache, place = self._cache, visit.place
        entry = self._reuse.find(visit)
        if entry is None or visit.authorized or visit.foreign or entry.payload.status != 200:
            return
        held: Copy = entry.payload
        stored = held.headers()
        if coding_of(stored) != coding_of(response.headers):
            return  # its length and its tag are those of other bytes
        if not conditional.same_content(stored, len(held.body), response.headers):
            cache.engine.expire(entry, "reply to HEAD", cache.clock())
            return
        headers = conditional.merged(stored, response.headers)
        overtaken = cache.events.behind(ticket, place.host, place.path, held.tags, None) != 0
        # Without a validator, an equal length is too little to outweigh a known update.
        unproven = not conditional.validators(stored) and (
            entry.behind or entry.voided or place.route.managed
        )
        if (
            overtaken
            or unproven
            or sharing.forbidden(headers)
            or place.route not in cache.router.routes
        ):
            return
        fresh = freshness(200, headers, started + cache.skew)
        copy = Copy.of(
            place.route,
            200,
            held.reason,
            headers,
            fresh,
            visit.sent(),
            held.audience,
            parse_lines(held.recipe),
        )
        copy.tags = tuple({*held.tags, *copy.tags})
        copy.complete(held.body)
        reply = copy.describe(place, headers, fresh, started)
        reply.refreshable = entry.refreshable
        reply.digest, reply.basis = entry.digest, entry.basis
        if kept := cache.keep(place, copy, reply, entry):
            cache.prepare_later(kept, held)
