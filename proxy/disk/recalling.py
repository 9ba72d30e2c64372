"""Looks on disk for what memory lacks."""

from collections import Counter
from dataclasses import replace

from cachetools import FIFOCache

from freshcache.engine.reply import Reply

from ..cache import packed
from ..cache.core import Cache
from ..cache.delivery import Delivery
from ..cache.orders import Order
from ..cache.outcomes import Unshared
from ..cache.reuse import Reuse, open_to
from ..cache.stored import StoredResponse
from ..cache.tier import Superseded
from ..cache.transaction import Transaction
from ..cache.upstream import Upstream
from ..routes import Place
from ..rules import vary
from .large import Found, Large
from .records import SOFT, Row
from .shelf import Shelf
from .slices import Supply

_HEADS, _LONGEST_HEAD = 1000, 2048


def _fits(tx: Transaction, row: Row) -> bool:
    data, any_coding = row.record.packed, len(row.record.codings) > 1 and not tx.untransformed
    return data.audience == tx.audience and vary.matches(data.selector, tx.header, any_coding)


class Recaller:
    def __init__(
        self, cache: Cache, shelf: Shelf, upstream: Upstream, reuse: Reuse, delivery: Delivery
    ) -> None:
        self._cache, self._shelf, self._volume = cache, shelf, shelf.volume
        self._unpacked: FIFOCache[tuple[int, float], tuple[StoredResponse, Reply]] = FIFOCache(
            _HEADS
        )
        self.slices = Counter({"disk": 0, "origin": 0, "changed": 0})
        self._large = Large(Supply(cache, shelf, upstream, {}, self.slices), reuse, delivery)

    async def adopt(self, tx: Transaction, order: Order, unshared: Unshared) -> bool:
        return await self._large.adopt(tx, order, unshared)

    async def recall(self, tx: Transaction) -> Superseded | bool:
        large, waited = self._large, False
        while (found := await self._find(tx)) is not None:
            if found.row.record.codings:
                self._hand_over(tx, found)
                break
            self._judge(found, offer=False)
            if large.is_fresh(tx, found.entry):
                return await large.hit(tx, found)
            if tx.request.method == b"HEAD" or b"only-if-cached" in tx.wanted:
                break
            if waited or (validating := large.validating.get(found.row.id)) is None:
                return await large.validate(tx, found)
            waited = True
            await validating.wait()
        return False

    def _hand_over(self, tx: Transaction, found: Found) -> None:
        """Memory takes the copy if the policy prefers it; otherwise it serves this request alone."""
        cache, place, (row, entry, ticket) = self._cache, tx.place, found
        if cache.store.select(place, tx.audience, tx.header, tx.untransformed) is not None:
            return  # another request has brought one
        self._volume.uses[row.id, 0] = cache.clock()
        room = len(cache.store.variants(place.host, place.path)) < cache.config.limits.variants
        offer = room and packed.same_variant(cache, place, row.record.packed) is None
        if self._judge(found, offer):
            copy, entry.payload = entry.payload, None
            cache.store.put(place, entry, copy)
        else:
            tx.recalled = entry, ticket
        self._shelf.hits += self._large.is_fresh(tx, entry)

    def _judge(self, found: Found, offer: bool) -> bool:
        """Give it its deadlines. Returns whether memory has made room for it."""
        (row, entry, _), engine, now = found, self._cache.engine, self._cache.clock()
        taken, trusted = engine.recall(entry, now, offer), row.since >= self._volume.opened_at
        if row.voided == SOFT and trusted:
            engine.expire(entry, "purge", now)
        elif row.voided or not trusted:
            engine.restored(entry, now, trusted=False)
        return taken

    def _unpack(self, place: Place, row: Row, body: bytes) -> tuple[StoredResponse, Reply]:
        """Checking a head costs more than reading it, so the latest are remembered."""
        key = row.id, row.since
        if (known := self._unpacked.get(key)) is None:
            copy, reply = packed.unpack(place, row.record.packed, body)
            known = replace(copy, body=b""), reply
            if len(copy.fields) + len(copy.recipe) + sum(map(len, copy.tags)) <= _LONGEST_HEAD:
                self._unpacked[key] = known
        return replace(known[0], body=body, route=place.route), replace(known[1])

    async def _find(self, tx: Transaction) -> Found | None:
        cache, place, changing = self._cache, tx.place, self._shelf.changing
        for _ in range(2):  # again if a response came in the meantime
            if change := changing.get(place.key):
                await change.wait()
            ticket, begun = cache.events.ticket(), self._shelf.changes_begun(place)
            rows, files = await self._volume.find(place.host, place.path)
            if begun == self._shelf.changes_begun(place):
                break
        row = next((row for row in rows if _fits(tx, row)), None)
        if row is None:
            return None
        record, data = row.record, row.record.packed
        if record.codings and files is None:
            files = await self._volume.read(row, range(record.count))
            if files is None:
                self._shelf.discard(place, row)
                return None
        try:
            copy, reply = self._unpack(place, row, files[0] if files else b"")
        except ValueError:
            return None
        if files:
            bodies = {coding: file for (coding, _), file in zip(record.codings, files, strict=True)}
            if record.offered == place.route.codings:
                copy.restore(bodies)
            else:
                await copy.prepare(copy.headers(), None, cache.config.limits.object_size)
        reply.size = copy.size(place) if files else record.length
        reply.started = min(reply.started - cache.skew, cache.clock())
        now_at = packed.place_of(cache, data)
        if now_at is None or (now_at.route, now_at.key) != (place.route, place.key):
            return None
        if cache.events.behind(ticket, place.host, place.path, copy.tags, None) != 0:
            return None
        if not (self._volume.up and open_to(tx, copy) and copy.fits(tx.header, tx.untransformed)):
            return None
        cache.screen(place.route, reply)
        entry = cache.engine.outsider(place.route.scope, place.key, reply)
        entry.payload = copy
        return Found(row, entry, ticket)
