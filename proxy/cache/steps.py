"""A request's life. Each step answers it or names the next.

receive -> [query] -> lookup -> [recall] -> fetch -> deliver, and from any but `fetch` to `pass_on`.
"""

import math
import time
from typing import TypeGuard

from freshcache.engine.entry import Entry

from ..advice.exchange import Exchange, Tell
from ..net.messages import Request, Response
from ..net.seam import Client, Work
from ..net.upload import Upload
from ..routes import QUERY_MARK, Place
from ..rules import purges, queries, sharing
from ..rules.forwarding import SAFE_METHODS
from ..rules.freshness import satisfies
from ..rules.sharing import FORBIDDEN, REDIRECTS, Refusal
from . import screening
from .answering import Answers
from .core import Cache
from .counters import Outcome, Reason
from .delivery import Delivery
from .events import written
from .fetching import Fetcher
from .flights import Flights, slot
from .freshening import freshen
from .invalidation import Invalidator
from .orders import Order
from .outcomes import Complete, Departure, Failed, Fetched, Streaming, Unshared
from .purging import Purger
from .refreshing import Refresher
from .reuse import Reuse
from .shortcut import Shortcut
from .tier import Keeping, Recalling, Superseded
from .transaction import Transaction, marker
from .upstream import Upstream

_FOR_THE_ORIGIN = frozenset({b"if-match", b"if-unmodified-since"})
_CONTINUE = Response(100, b"Continue", b"", b"")


class Steps:
    def __init__(
        self,
        cache: Cache,
        upstream: Upstream,
        fetcher: Fetcher,
        flights: Flights,
        refresher: Refresher,
        invalidator: Invalidator,
        delivery: Delivery,
        tell: Tell,
        reuse: Reuse,
        disk: Keeping | None,
        recaller: Recalling | None,
    ) -> None:
        self._cache, self._upstream, self._fetcher, self._flights = (
            cache,
            upstream,
            fetcher,
            flights,
        )
        self._invalidator, self._delivery, self._tell = invalidator, delivery, tell
        self._hit = Shortcut(cache, delivery).hit
        self._purger = Purger(cache, delivery, invalidator)
        self._reuse, self._disk, self._recaller = reuse, disk, recaller
        self._answers = Answers(cache, self._reuse, refresher, delivery)

    def refuse(self, client: Client, status: int, message: str) -> None:
        self._delivery.own(client, None, status, message)

    def receive(self, client: Client, request: Request) -> Work | None:
        """Decide whether the cache has a part in it."""
        method, fields = request.method, request.fields
        if fields.shape.plain and method == b"GET" and self._hit(client, request):
            return None
        host = screening.host_of(request)
        if isinstance(host, screening.Rejection):
            self._delivery.own(client, request, host.status, host.message, status=host.detail)
            return None
        if method in purges.METHODS:
            return self._purger.purge(client, request, host)
        tx = Transaction(client, request, self._cache.router.place(host, request.target))
        route = tx.place.route
        plain = (method == b"GET" or method == b"HEAD") and request.body is None
        if not (plain or method == b"QUERY" or (method == b"POST" and route.config.cache_post)):
            return self.pass_on(tx, "method")
        if (tx.foreign and route.keys.lists_personal) or route.bypasses(request.target):
            return self.pass_on(tx, "bypass")
        if not fields.shape.plain and (
            b"no-store" in tx.wanted or fields.combined.keys() & _FOR_THE_ORIGIN
        ):
            return self.pass_on(tx, "request")
        return self.lookup(tx) if plain else self.query(tx)

    async def query(self, tx: Transaction) -> None:
        """Make the body part of the key, if the request only asks."""
        request, place = tx.request, tx.place
        limit, body, fields = (
            self._cache.config.limits.query_size,
            request.body or b"",
            request.fields,
        )
        if isinstance(body, Upload):
            if fields.get(b"expect"):
                tx.client.interim(_CONTINUE)
            body = await body.peek(limit) or b""
        safe = request.method == b"QUERY" or place.route.config.cache_post == "all"
        asks = 0 < len(body) <= limit and (
            safe or queries.is_graphql_query(request.target, fields.get, body)
        )
        conditional = fields.shape.conditional and request.method == b"POST"
        if not asks or conditional or fields.combined.keys() & queries.RULED_OUT_BY:
            return await self.pass_on(tx, "method")
        self._cache.counters.queries += 1
        digest = queries.digest(request.method, fields.get, body)
        tx.query, tx.place = body, Place(place.route, place.host, place.path + QUERY_MARK + digest)
        if work := self.lookup(tx):
            await work

    def lookup(self, tx: Transaction, on_disk: bool = True) -> Work | None:
        """Answer from a stored response, if one may be used."""
        entry = self._reuse.find(tx)
        if entry is None and self._recaller and on_disk and self._may_be_on_disk(tx):
            return self.recall(tx, self._recaller)
        if entry is not None:
            if _redirects_too_little(tx, entry):
                return self.pass_on(tx, "request")
            if self._reuse.serve(tx, entry):
                return None
        if b"only-if-cached" in tx.wanted:
            message = "only-if-cached was asked for, and there is no fresh copy"
            self._delivery.own(
                tx.client, tx.request, 504, message, Outcome.ERROR, "detail=only-if-cached"
            )
            return None
        self._invalidator.saw_host(tx.place.host)
        if tx.request.method == b"HEAD":
            return self.pass_on(tx, "stale" if entry else "uri-miss")
        refusal = None if entry else self._cache.unshared.get(marker(tx.place, tx.personal))
        if refusal in FORBIDDEN:
            return self.pass_on(tx, "uri-miss")
        if refusal is not None:
            return self.fetch(tx, None, Order.of(tx, Reason.PASS, as_asked=True))
        # The whole may be far too large to fetch for a range.
        reason = Reason.REVALIDATE if entry else Reason.MISS
        return self.fetch(tx, entry, Order.of(tx, reason, as_asked=entry is None and tx.ranged))

    def _may_be_on_disk(self, tx: Transaction) -> bool:
        return (
            tx.query is None and self._cache.unshared.get(marker(tx.place, False)) not in FORBIDDEN
        )

    async def recall(self, tx: Transaction, recaller: Recalling) -> None:
        """Look on disk. A large file is answered from there, and any other copy by `lookup`."""
        if not await self._answer_from_disk(tx, recaller) and (work := self.lookup(tx, False)):
            await work

    async def _answer_from_disk(self, tx: Transaction, recaller: Recalling) -> bool:
        found = await recaller.recall(tx)
        if not isinstance(found, Superseded):
            return found
        order, departure, response = found
        if isinstance(response, Failed):
            return await self.deliver(tx, order, response)
        admitting = self._fetcher.admit(order, None, departure, response)
        return await self.deliver(tx, order, await self._flights.lead(order, None, None, admitting))

    async def fetch(self, tx: Transaction, entry: Entry | None, order: Order) -> None:
        """Wait for a fetch that is under way, or lead one. `entry` is the response to validate."""
        cache, place = self._cache, tx.place
        name = slot(place, tx.audience, entry) if _may_collapse(tx, order, entry) else None
        flight, joined = self._flights.find(name), cache.clock()
        if flight and (storing := flight.storing):
            await storing.wait()
            entry = self._reuse.find(tx)
            if entry and not _redirects_too_little(tx, entry) and self._reuse.serve(tx, entry):
                return
        cache.engine.miss(place.route.scope, place.key, entry, cache.clock())
        tx.forward = self._reuse.why_not(tx, entry)
        # Once more for a client whom a response did not fit, by its `Vary`.
        for again in (True, False):
            if flight is None:
                break
            fetched = await flight.outcome()
            if await self.deliver(tx, order, fetched, joined):
                return
            if (
                self._recaller
                and _too_large(fetched)
                and await self._answer_from_disk(tx, self._recaller)
            ):
                return
            entry = self._reuse.find(tx)
            shared = again and isinstance(fetched, Complete | Streaming) and fetched.shared
            variant = shared and shared.stored.variant_of(tx.header)
            name = slot(place, tx.audience, entry, variant) if variant else None
            flight, joined = self._flights.find(name), cache.clock()
        await self.deliver(tx, order, await self._flights.lead(order, entry, name))

    async def deliver(
        self, tx: Transaction, order: Order, fetched: Fetched, joined: float | None = None
    ) -> bool:
        """Answer from a fetch. One that `joined` another's gets False if the response is not for it."""
        if isinstance(fetched, Failed):
            if not self._reuse.serve_after_failure(tx, None):
                self._delivery.failure(tx, fetched)
            return True
        response = fetched.response if isinstance(fetched, Unshared) else fetched.shared.response
        try:
            if self._reuse.serve_after_failure(tx, response.status):
                return True
            if (
                self._recaller
                and joined is None
                and _too_large(fetched)
                and await self._recaller.adopt(tx, order, fetched)
            ):
                return True
            if not _asked_too_little(tx, order, fetched):
                if isinstance(fetched, Complete):
                    return self._answers.complete(tx, fetched, joined)
                if isinstance(fetched, Streaming):
                    return await self._answers.streaming(tx, fetched, joined)
                return joined is None and await self._answers.unshared(tx, order, fetched)
        finally:
            if joined is None and isinstance(fetched, Unshared):
                response.close()
        await self.pass_on(tx, "request")
        return True

    async def pass_on(self, tx: Transaction, forward: str) -> None:
        """Send the request as it came, relay the response, and act on what that reveals."""
        cache, request, place, tx.forward = self._cache, tx.request, tx.place, forward
        method, client = request.method, tx.client
        cache.engine.passed(place.route.scope)
        departure = Departure(cache.clock(), cache.events.ticket(), None, time.monotonic())
        if isinstance(request.body, Upload) and request.fields.get(b"expect") and tx.query is None:
            client.interim(_CONTINUE)
        response = await self._upstream.ask(
            place, Reason.PASS, method, request.target, tx.forwarded(), request.body, client.interim
        )
        looked_up = forward != "bypass" and forward != "method"
        if isinstance(response, Failed):
            self._tell(tx, Exchange(forward))
            if not (method == b"HEAD" and looked_up and self._reuse.serve_after_failure(tx, None)):
                self._delivery.failure(tx, response)
            return
        code, refusal = response.status, None
        status = "fwd=bypass" if code == 101 else f"fwd={forward}; fwd-status={code}"
        if forward == "uri-miss" and method != b"HEAD":  # its last response forbade sharing
            if refusal := sharing.forbidden(place.route.shareable_part(response.headers), code):
                cache.counters.refusals[refusal] += 1
                status += "; detail=" + refusal
            elif code != 304:
                cache.unshared.pop(marker(place, tx.personal), None)
                # A fetch that is shared must not have shown the origin anything that the key ignores.
                if request.fields.cookie is None and not tx.trimmed:
                    order = Order.of(tx, Reason.PASS, as_asked=True)
                    admitting = self._fetcher.admit(order, None, departure, response)
                    await self.deliver(
                        tx, order, await self._flights.lead(order, None, None, admitting)
                    )
                    return
        try:
            self._tell(tx, Exchange(forward, code, response.headers, refusal))
            if method not in SAFE_METHODS and code < 400 and not _only_asks(tx):
                await self._invalidator.submit(written(place, response.headers))
            elif (
                method == b"HEAD" and code == 200 and looked_up and (entry := self._reuse.find(tx))
            ):
                held = entry.payload
                if not freshen(cache, tx, entry, response.headers, departure) and self._disk:
                    self._disk.drop(place, held)
            await self._delivery.relay(tx, response, status)
        finally:
            response.close()


def _too_large(fetched: Fetched) -> TypeGuard[Unshared]:
    return isinstance(fetched, Unshared) and fetched.refusal is Refusal.TOO_LARGE


def _redirects_too_little(tx: Transaction, entry: Entry) -> bool:
    """A stored redirect lacks the parameters that the key ignores."""
    return entry.payload.status in REDIRECTS and tx.trimmed


def _only_asks(tx: Transaction) -> bool:
    return tx.query is not None or (
        tx.request.method == b"POST" and tx.place.route.config.cache_post == "all"
    )


def _may_collapse(tx: Transaction, order: Order, entry: Entry | None) -> bool:
    managed = tx.place.route.managed
    if order.as_asked or (tx.wanted and not satisfies(tx.wanted, 0, math.inf)):
        return False
    if entry is None:  # on a managed route, a foreign cookie limits a client to public responses
        return not (tx.authorized or (tx.foreign and managed))
    return managed or entry.origin_fresh > 0


def _asked_too_little(
    tx: Transaction, order: Order, fetched: Unshared | Complete | Streaming
) -> bool:
    """Whether the response depends on what a shared fetch left out, so the client must ask as it came.

    A redirect may carry the client's parameters on. A whole that is not stored is no answer to a
    range. And a personal response may rest on a cookie that is not listed, such as a form's token.
    """
    if not isinstance(fetched, Unshared):
        return fetched.shared.stored.status in REDIRECTS and tx.trimmed
    status = fetched.response.status
    if (status in REDIRECTS and tx.trimmed) or (status == 200 and tx.ranged and not order.as_asked):
        return True
    unlisted = tx.place.route.keys.lists_personal and tx.request.fields.cookie is not None
    return unlisted and fetched.refusal in FORBIDDEN
