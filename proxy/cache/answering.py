"""Answers a request from each outcome of a fetch."""

import dataclasses

from ..net.messages import Response
from ..net.origin_response import OriginError
from ..rules import codings, conditional
from ..rules.fields import serialize
from ..rules.sharing import Refusal
from .core import Cache
from .counters import Outcome
from .delivery import Delivery
from .orders import Order
from .outcomes import Complete, Shareable, Streaming, Unshared
from .refreshing import Refresher
from .reuse import Reuse, open_to
from .stored import UNSTORED
from .transaction import Transaction

_WAIT_UP_TO = 256 * 1024
_ONE_CLIENT = b"one client"


class Answers:
    """`joined` is when a request began to wait for another's fetch. False means that it got nothing."""

    def __init__(
        self, cache: Cache, reuse: Reuse, refresher: Refresher, delivery: Delivery
    ) -> None:
        self._cache, self._reuse, self._refresher, self._delivery = (
            cache,
            reuse,
            refresher,
            delivery,
        )

    def complete(self, tx: Transaction, complete: Complete, joined: float | None) -> bool:
        shared = complete.shared
        if joined is not None and not _fits(tx, shared, joined):
            return False
        age, outcome, status = self._report(tx, shared, joined)
        if joined is None and complete.entry:
            status += "; stored"
        self._delivery.stored(tx, shared.stored, age, outcome, status, complete.version)
        return True

    async def streaming(self, tx: Transaction, streaming: Streaming, joined: float | None) -> bool:
        shared, spool = streaming.shared, streaming.spool
        cursor = spool.attach()

        async def read() -> bytes:
            piece = await spool.read(cursor)
            if not piece and spool.broken:
                raise OriginError("bad-reply", "the body was cut short")
            return piece

        try:
            if patience := self._patience(tx, shared):
                await spool.reach(patience)
            if spool.ended:
                await streaming.ended.wait()
            if streaming.complete:
                return self.complete(tx, streaming.complete, joined)
            if spool.broken and self._reuse.serve_after_failure(tx, None):
                return True
            if joined is not None and not _fits(tx, shared, joined):
                return False
            stored, (age, outcome, status) = shared.stored, self._report(tx, shared, joined)
            if stored.status == 200 and conditional.not_modified(
                tx.request.fields.get, shared.headers.get
            ):
                self._delivery.stored(tx, stored, age, outcome, status)
                return True
            fields = streaming.fields if age is None else streaming.fields + b"Age: %d\r\n" % age
            if stored.compressible(shared.headers):
                fields += serialize(codings.vary_line(shared.headers))
            head = Response(stored.status, stored.reason, fields, b"")
            await self._delivery.stream(
                tx, head, shared.response.length, read, outcome, status, stored
            )
            return True
        finally:
            spool.detach(cursor)

    async def unshared(self, tx: Transaction, order: Order, unshared: Unshared) -> bool:
        cache, response, held = self._cache, unshared.response, unshared.validated
        status = f"fwd={tx.forward}; fwd-status={response.status}; detail={unshared.refusal}"
        if held is not None:
            own = dataclasses.replace(
                held, fields=serialize(unshared.headers.without(UNSTORED)), forms=()
            )
            own.audience = _ONE_CLIENT
            own.complete(held.body)
            await own.prepare(unshared.headers, held, cache.config.limits.object_size)
            self._delivery.stored(tx, own, None, Outcome.REVALIDATED, status)
            return True
        worth_storing = unshared.refusal is Refusal.STATUS and order.marker not in cache.unshared
        if response.status == 206 and worth_storing and not order.authorized:
            self._refresher.fetch(tx.place, tx.audience, serialize(order.recipe), None)
        await self._delivery.relay(tx, response, status, conditions=not order.as_asked)
        return True

    def _report(
        self, tx: Transaction, shared: Shareable, joined: float | None
    ) -> tuple[float | None, Outcome, str]:
        """The response's age if it is to have one, and what the metrics and `Cache-Status` say."""
        status = f"fwd={tx.forward}; fwd-status={shared.response.status}"
        age = shared.stored.age + self._cache.clock() - shared.departure.at
        if joined is not None:
            return age, Outcome.COLLAPSED, status + "; collapsed"
        outcome = Outcome.REVALIDATED if shared.validated else Outcome.MISS
        return age if b"age" in shared.headers.combined else None, outcome, status

    def _patience(self, tx: Transaction, shared: Shareable) -> int:
        """Up to what size a client waits for the whole body, rather than getting it as it comes."""
        stored, headers = shared.stored, shared.headers
        if tx.ranged and stored.status == 200:
            return self._cache.config.limits.object_size
        if (prior := self._reuse.find(tx)) and self._reuse.stands_in(tx, prior, unreachable=True):
            return _WAIT_UP_TO  # should the body be cut short, the old one can still be served
        # An origin that states a length has the whole body, so a better coding is worth the wait.
        if not (0 < (shared.response.length or 0) <= _WAIT_UP_TO and stored.compressible(headers)):
            return 0
        accepted, coding = tx.request.fields.codings, codings.coding_of(headers)
        if coding == codings.IDENTITY:
            return 0 if accepted.isdisjoint(stored.route.codings) else _WAIT_UP_TO
        return 0 if coding in accepted else _WAIT_UP_TO


def _fits(tx: Transaction, shared: Shareable, joined: float) -> bool:
    lifetime = (shared.fresh.lifetime or 0.0) - shared.fresh.age
    fresh = tx.place.route.managed or joined - shared.departure.at < lifetime
    return fresh and open_to(tx, shared.stored) and shared.stored.fits(tx.header, tx.untransformed)
