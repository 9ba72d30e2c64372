"""One request whose response may be shared: ask, validate, gather the body, and store it."""

import asyncio
import time
from collections.abc import Callable

from freshcache.engine.entry import Entry

from ..net.origin_response import OriginError, OriginResponse
from ..pacing import paced
from ..rules import conditional, sharing
from ..rules.codings import IDENTITY
from ..rules.fields import serialize
from ..rules.sharing import Refusal
from .admission import Admission
from .core import Cache
from .judging import Judgement
from .orders import Order
from .outcomes import Complete, Departure, Failed, Fetched, Share, Shareable, Streaming, Unshared
from .stored import StoredResponse
from .tier import Keeping
from .twins import Twins
from .upstream import Upstream

_LARGE = 64 * 1024


class Fetcher:
    def __init__(
        self,
        cache: Cache,
        upstream: Upstream,
        twins: Twins,
        sharer: Callable[[], Share] | None,
        disk: Keeping | None,
    ) -> None:
        """In a fleet, `sharer` is called as each request leaves."""
        self._cache, self._upstream, self._twins, self._sharer = cache, upstream, twins, sharer
        self._admission, self._disk = Admission(cache, disk), disk

    async def fetch(self, order: Order, prior: Entry | None, validate: bool = True) -> Fetched:
        cache, held = self._cache, prior.payload if prior else None
        validate = validate and order.method != b"POST"  # to a POST, conditions mean something else
        conditions = conditional.validators(held.headers()) if held and validate else []
        departure = Departure(
            cache.clock(),
            cache.events.ticket(),
            self._sharer() if self._sharer else None,
            time.monotonic(),
        )
        response = await self._upstream.ask(
            order.place,
            order.reason,
            order.method,
            order.target,
            order.fields + serialize(conditions),
            order.query,
            interim=order.tx.client.interim if order.tx else None,
        )
        if isinstance(response, Failed):
            return self._back_off(
                order, response, departure if response.kind != "bad-reply" else None
            )
        if response.status != 304 or (order.as_asked and not conditions):
            return await self.admit(order, prior, departure, response)
        if not (conditions and prior and held):
            message = "it answered 304 to a request without conditions"
            return self._back_off(order, self._upstream.failed(order.place, "bad-reply", message))
        if self._gone(order, prior, departure):  # purged, perhaps: the old body must not come back
            return await self.fetch(order, None)
        if not conditional.vouches_for(held.headers(), response.headers):
            cache.engine.expire(prior, "304 for another version", cache.clock())
            return await self.fetch(order, prior, validate=False)
        return await self.admit(order, prior, departure, response, held)

    def _gone(self, order: Order, prior: Entry, departure: Departure) -> bool:
        if prior.index >= 0 or prior.payload is None:
            return prior.payload is None
        place, tags = order.place, prior.payload.tags  # it is from disk, where no event reaches it
        return (
            self._cache.events.behind(departure.ticket, place.host, place.path, tags, None) is None
        )

    async def admit(
        self,
        order: Order,
        prior: Entry | None,
        departure: Departure,
        response: OriginResponse,
        validated: StoredResponse | None = None,
    ) -> Fetched:
        status = (validated or response).status
        if failed := sharing.is_failure(status):
            failure = self._upstream.failed(order.place, "status", f"status {status}")
            self._back_off(
                order, failure, departure if sharing.is_gateway_failure(status) else None
            )
        judged = self._admission.judge(order, prior, departure, response, validated)
        if isinstance(judged, Unshared):
            if not failed:
                self._succeeded(order)
            return judged
        if validated or response.arrived:
            return await self._store(
                order, prior, judged, validated.body if validated else response.take()
            )
        return Streaming(judged, judged.stored.fields)

    async def gather(self, order: Order, prior: Entry | None, streaming: Streaming) -> None:
        """Copy a body into its spool, and store it unless it is too large."""
        cache, spool, response = self._cache, streaming.spool, streaming.shared.response
        limit, counted = cache.config.limits.object_size, 0
        budget = max(cache.engine.room.capacity / 4, 2 * limit)
        try:
            await asyncio.sleep(0)  # for the first reader to attach
            while piece := await response.read():
                spool.append(piece)
                if spool.keeping:
                    counted += len(piece)
                    cache.spooled += len(piece)
                    if spool.size > limit:
                        self._admission.refuse(order, prior, Refusal.TOO_LARGE)
                    if spool.size > limit or cache.spooled > budget:
                        spool.let_go()
                if not spool.keeping:
                    await spool.catch_up()
                    cache.spooled -= counted
                    counted = 0
                    if not spool.readers:
                        return
            spool.end(broken=False)
            if spool.keeping:
                streaming.complete = await self._store(
                    order, prior, streaming.shared, spool.whole()
                )
        except OriginError as error:
            self._back_off(order, self._upstream.failed(order.place, error.kind, str(error)))
        finally:
            cache.spooled -= counted
            if not spool.ended:
                spool.end(broken=True)
            response.close()
            streaming.ended.set()

    async def _store(
        self, order: Order, prior: Entry | None, shared: Shareable, body: bytes
    ) -> Complete:
        cache, place, stored, departure = self._cache, order.place, shared.stored, shared.departure
        if not sharing.is_failure(stored.status):
            self._succeeded(order)
        limit, earlier = (
            cache.config.limits.object_size,
            shared.validated or (prior.payload if prior else None),
        )
        stored.complete(body)
        await stored.prepare(shared.headers, earlier, limit)
        for form in stored.forms if not shared.validated else ():
            if not form.original and form.coding != IDENTITY:
                cache.counters.compressed[form.coding.decode()] += 1
        reply = stored.describe(place, shared.headers, shared.fresh, departure.at)
        reply.refreshable, reply.seconds = (
            not order.authorized and order.query is None,
            shared.response.seconds,
        )
        complete = Complete(shared, reply.version, None)
        failed = order.method == b"POST" and b'"errors"' in (
            stored.content or b""
        )  # as GraphQL says it
        if failed or len(body) > limit:
            return complete
        judgement = Judgement(
            cache, self._twins, place, stored, reply, self._admission.replaced(order, prior)
        )
        if not judgement.at_once():
            await judgement.in_thread()
        if reply.size > _LARGE and (prior is None or prior.index < 0):
            await paced(cache.engine.make_room(place.route.scope, place.key, reply))
        behind = cache.events.behind(
            departure.ticket, place.host, place.path, stored.tags, reply.version
        )
        if (
            behind is not None and place.route in cache.router.routes
        ):  # no purge or reload overtook it
            reply.behind, replaced = behind, self._admission.replaced(order, prior)
            complete.entry = cache.keep(place, stored, reply, replaced, background=order.tx is None)
            if self._disk:
                self._disk.keep(place, stored, reply, departure.since, earlier)
            if departure.share and not behind:
                departure.share(place, stored, reply, shared.validated is not None)
        return complete

    def _succeeded(self, order: Order) -> None:
        self._cache.backoff.succeeded(
            order.place.key, order.place.route.origin_name, self._cache.clock()
        )

    def _back_off(self, order: Order, failed: Failed, since: Departure | None = None) -> Failed:
        """`since` is given where the failure stands for the whole origin."""
        backoff, now, unreachable = (
            self._cache.backoff,
            self._cache.clock(),
            failed.kind != "status",
        )
        if since is not None:
            backoff.origin_down(order.place.route.origin_name, since.at, now, unreachable)
        backoff.failed(order.place.key, now, unreachable)
        return failed
