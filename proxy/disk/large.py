"""Answers requests for files that are kept in slices, and never whole in memory."""

import asyncio
import contextlib
import math
import secrets
import time
from typing import NamedTuple

import msgspec
from xxhash import xxh3_64_intdigest

from freshcache.engine.core import Use
from freshcache.engine.entry import Entry
from freshcache.engine.reply import Reply

from ..cache import packed, substitutes
from ..cache.counters import Outcome, Reason
from ..cache.delivery import Delivery
from ..cache.orders import Order
from ..cache.outcomes import Departure, Failed, Unshared
from ..cache.reuse import Reuse
from ..cache.stored import StoredResponse
from ..cache.tier import Superseded
from ..cache.transaction import Transaction
from ..net.messages import Response
from ..net.origin_response import OriginError
from ..rules import codings, conditional, sharing
from ..rules.fields import Headers, serialize
from ..rules.freshness import freshness, satisfies
from ..rules.tags import tag_size
from .records import Record, Row
from .slices import Slices, Source, Supply, extent, may_share, strong_validator

_OF_VALIDATORS = 2**31 + 2
"""The basis of a large file's digest, which is made from its validators and length."""
_VERSION = (b"etag", b"last-modified", b"content-encoding")


class Found(NamedTuple):
    row: Row
    entry: Entry
    """Its payload has no body."""
    ticket: int


def _without_body(
    tx: Transaction, stored: StoredResponse, part: range | None, length: int
) -> Response | None:
    fields = tx.request.fields
    if fields.shape.conditional and (current := substitutes.not_modified(fields.get, stored)):
        return current
    if tx.request.method == b"HEAD":
        return Response(200, stored.reason, stored.fields + b"Content-Length: %d\r\n" % length, b"")
    return substitutes.unsatisfiable(stored.headers(), length) if part == range(0) else None


class Large:
    def __init__(self, supply: Supply, reuse: Reuse, delivery: Delivery) -> None:
        self._supply, self._cache, self._shelf = supply, supply.cache, supply.shelf
        self._reuse, self._delivery = reuse, delivery
        self.validating: dict[int, asyncio.Event] = {}

    def is_fresh(self, tx: Transaction, entry: Entry) -> bool:
        now = self._cache.clock()
        age = entry.payload.age + now - entry.confirmed_at
        return self._cache.engine.use(entry, now) is Use.FRESH and (
            not tx.wanted or satisfies(tx.wanted, age, entry.fresh_until - now)
        )

    async def hit(self, tx: Transaction, found: Found) -> bool:
        cache, entry = self._cache, found.entry
        status = (
            f"hit; ttl={math.floor(min(entry.fresh_until - cache.clock(), 2**31))}; detail=disk"
        )
        return await self._send(tx, found.row, entry.payload, Outcome.HIT, status, hit=entry)

    async def validate(self, tx: Transaction, found: Found) -> Superseded | bool:
        cache, place, (row, entry, ticket) = self._cache, tx.place, found
        held: StoredResponse = entry.payload
        order, tx.forward = Order.of(tx, Reason.REVALIDATE, as_asked=False), "stale"
        conditions = conditional.validators(held.headers())
        departure = Departure(cache.clock(), ticket, None, time.monotonic())
        cache.engine.miss(place.route.scope, place.key, None, departure.at)
        done = self.validating[row.id] = asyncio.Event()
        try:
            response = await self._supply.upstream.ask(
                place, order.reason, b"GET", order.target, order.fields + serialize(conditions)
            )
            purged = cache.events.behind(ticket, place.host, place.path, held.tags, None) != 0
            renewed = None
            if isinstance(response, Failed) or sharing.is_failure(response.status):
                pass
            elif response.status != 304:
                same = response.status == 200 and self._same(row.record, response.headers)
                if not (same or order.personal):
                    self._shelf.discard(place, row)
                return Superseded(order, departure, response)
            else:
                if conditions and not purged:
                    renewed = self._renew(order, departure, found, response.headers)
                if renewed is None:
                    if not order.personal:
                        self._shelf.discard(place, row)
                    return False
        finally:
            if self.validating.get(row.id) is done:
                del self.validating[row.id]
            done.set()
        if renewed is not None:
            return await self._send(
                tx, row, renewed, Outcome.REVALIDATED, "fwd=stale; fwd-status=304"
            )
        if not purged and self._reuse.stands_in(tx, entry, isinstance(response, Failed)):
            if not isinstance(response, Failed):
                response.close()
            status = "fwd=stale; detail=stale-if-error"
            return await self._send(tx, row, held, Outcome.STALE, status, hit=entry)
        return Superseded(order, departure, response)

    @staticmethod
    def _same(record: Record, headers: Headers) -> bool:
        return bool(record.validator) and record.validator == strong_validator(headers)

    def _renew(
        self, order: Order, departure: Departure, found: Found, update: Headers
    ) -> StoredResponse | None:
        held, old = found.entry.payload, found.row.record
        if not conditional.vouches_for(held.headers(), update):
            return None
        headers = conditional.merged(held.headers(), update)
        if (described := self._describe(order, departure, headers, old.length)) is None:
            return None
        head, reply = described
        head.inherit_tags(held)
        if packed.portable(head):
            data = self._shelf.record(order.place, head, reply, old.length).packed
            record = msgspec.structs.replace(old, packed=data)
            self._shelf.in_turn(order.place, self._shelf.enter(record, departure.since, True))
        return head

    def _describe(
        self, order: Order, departure: Departure, headers: Headers, length: int
    ) -> tuple[StoredResponse, Reply] | None:
        """The head of the whole file, if it may be shared. The estimators hear of it."""
        cache, place, route = self._cache, order.place, order.place.route
        headers, at = route.shareable_part(headers), departure.at + cache.skew
        if route not in cache.router.routes or not may_share(order, headers, at):
            return None
        if tag_size(headers) > cache.config.limits.tag_size:
            return None
        fresh = freshness(200, headers, at)
        head = StoredResponse.of(
            route, 200, b"OK", headers, fresh, order.header, order.audience, order.recipe
        )
        reply = head.describe(place, headers, fresh, departure.at)
        reply.size, reply.refreshable = length, not order.authorized
        version = repr([length, *map(headers.get, _VERSION)]).encode()
        reply.digest, reply.basis = xxh3_64_intdigest(version) or 1, _OF_VALIDATORS
        reply.unclear = not conditional.validators(headers)
        cache.screen(route, reply)
        cache.engine.received(route.scope, place.key, reply, None, cache.clock(), offer=False)
        return head, reply

    async def adopt(self, tx: Transaction, order: Order, unshared: Unshared) -> bool:
        """Keep a response that is too large for memory while sending it. False leaves it unread."""
        cache, shelf, place, response = self._cache, self._shelf, order.place, unshared.response
        departure, held = unshared.departure, extent(response)
        if departure is None or held is None or order.query is not None or not shelf.volume.up:
            return False
        (part, length), whole = held, response.status == 200
        headers = Headers(unshared.headers.without({b"content-range"}))
        ranges = not whole or headers.get(b"accept-ranges", b"").lower() == b"bytes"
        validator = strong_validator(headers) if ranges else b""
        if not validator and (not whole or length > shelf.volume.config.capacity // 2):
            return False
        if not validator and tx.ranged and not order.as_asked:
            return False
        # To `If-Range`, a 206 may lack fields that the whole has.
        if (
            not whole
            and b"if-range" in tx.request.fields.combined
            and b"content-type" not in headers.combined
        ):
            return False
        described = self._describe(order, departure, headers, length)
        if described is None or not shelf.admits(place, *described):
            return False
        head, reply = described
        record = shelf.record(place, head, reply, length)
        record.slice_size, record.validator = shelf.volume.config.slice_size, validator
        version = repr((validator, length, record.slice_size, codings.coding_of(headers))).encode()
        record.identity = version if validator else secrets.token_bytes(16)
        if cache.events.behind(departure.ticket, place.host, place.path, head.tags, None) != 0:
            return False
        row = await shelf.in_turn(place, shelf.enter(record, departure.since))
        if row is None:
            return False
        cache.unshared.pop(order.marker, None)
        status = f"fwd={tx.forward}; fwd-status={response.status}; stored"
        source = Source(response, part, shared=True)
        if not await self._send(tx, row, head, Outcome.MISS, status, source=source):
            self._delivery.failure(tx, Failed("bad-reply"))
        return True

    async def _send(
        self,
        tx: Transaction,
        row: Row,
        stored: StoredResponse,
        outcome: Outcome,
        status: str,
        source: Source | None = None,
        hit: Entry | None = None,
    ) -> bool:
        """False, with nothing sent, if the first slice cannot be had."""
        cache, record, fields = self._cache, row.record, tx.request.fields
        age = stored.age + (cache.clock() - hit.confirmed_at if hit else 0)
        part = None
        if tx.ranged and tx.request.method == b"GET" and (record.validator or source is None):
            part = conditional.byte_range(fields.get, stored.headers(), record.length)
        with contextlib.closing(Slices(self._supply, tx, row, stored, source)) as slices:
            if (alone := _without_body(tx, stored, part, record.length)) is not None:
                self._count(hit)
                self._delivery.head_alone(tx, alone, stored, age, outcome, status)
                return True
            head = Response(200, stored.reason, stored.fields + b"Age: %d\r\n" % age, b"")
            if part is not None:
                head.status, head.reason = 206, b"Partial Content"
                head.fields += substitutes.content_range(part, record.length)
            part, size = part or range(record.length), record.slice_size
            numbers = range(part.start // size, (part.stop - 1) // size + 1)
            if not (record.validator or source or await self._shelf.volume.has(row, numbers)):
                self._shelf.discard(tx.place, row)
                return False
            try:
                ahead = [await slices.get(numbers[0])]
            except OriginError:
                return False
            if outcome is Outcome.HIT and slices.from_origin:
                outcome, status = Outcome.MISS, "fwd=partial; fwd-status=206"
                cache.engine.miss(tx.place.route.scope, tx.place.key, None, cache.clock())
            else:
                self._count(hit)
            remaining = iter(numbers)

            async def read() -> bytes:
                if (number := next(remaining, None)) is None:
                    return b""
                data, at = ahead.pop() if ahead else await slices.get(number), number * size
                return data[max(0, part.start - at) : part.stop - at]

            await self._delivery.stream(tx, head, len(part), read, outcome, status, stored)
            return True

    def _count(self, hit: Entry | None) -> None:
        if hit is not None:
            self._shelf.hits += 1
            self._cache.engine.hit_outside(hit, self._cache.clock())
