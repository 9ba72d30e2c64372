"""Puts copies on disk and takes them off, as the policies decide."""

import asyncio
import dataclasses
from collections import Counter
from collections.abc import Callable, Coroutine, Sequence
from typing import Any, TypeVar

from xxhash import xxh3_128

from freshcache.engine.entry import Entry
from freshcache.engine.reply import Reply
from freshcache.engine.scope import Scope

from ..cache import packed
from ..cache.core import Cache
from ..cache.events import Match
from ..cache.stored import StoredResponse
from ..jobs import Job
from ..routes import Place
from ..rules import codings
from ..rules.fields import serialize
from . import records
from .folder import Files
from .index import Crowded, Index
from .records import Record, Row
from .volume import Volume

Result = TypeVar("Result")
_MOST_WAITING = 32 * 2**20
_COUNTS = 4096
_LEAST_WEIGHT = 32 * 1024
"""So that small copies cannot make the queue long either."""


def _identity(files: Files) -> bytes:
    digest = xxh3_128()
    for data in files.values():
        digest.update(b"%d:" % len(data))
        digest.update(data)
    return digest.digest()


class Shelf:
    """Every response is written as it arrives, so the disk holds none that this node has replaced."""

    def __init__(self, cache: Cache, volume: Volume) -> None:
        self._cache, self.volume = cache, volume
        self.bytes = self.items = self.hits = self.skipped = 0
        self.changing: dict[str, asyncio.Event] = {}
        """By key: set once the latest change to its copies is in the index."""
        self._begun = [0] * _COUNTS
        self._waiting = 0

    async def start(self) -> None:
        await self.volume.revive()
        await self._measure()

    async def _measure(self) -> None:
        self.bytes, self.items = await self.volume.change(Index.totals) or (0, 0)

    async def apply(self, match: Match) -> int:
        return await self.volume.apply(match)

    def record(self, place: Place, copy: StoredResponse, reply: Reply, length: int) -> Record:
        data = packed.pack(place.host, place.path, copy, reply, with_body=False)
        data.started += self._cache.skew
        return Record(data, length)

    def admits(self, place: Place, copy: StoredResponse, reply: Reply) -> bool:
        if not self.volume.up or reply.behind or not packed.portable(copy):
            return False
        scope = place.route.scope
        return scope.guard.admit(self._cache.engine.outsider(scope, place.key, reply))

    def keep(
        self,
        place: Place,
        copy: StoredResponse,
        reply: Reply,
        since: float,
        earlier: StoredResponse | None,
    ) -> None:
        wanted = self.admits(place, copy, reply) and reply.size < self.volume.config.capacity // 2
        if wanted and self._waiting >= _MOST_WAITING:
            self.skipped, wanted = self.skipped + 1, False
        if earlier and not (wanted and records.variant(earlier) == records.variant(copy)):
            self.drop(place, earlier)
        if wanted:
            self._waiting += max(reply.size, _LEAST_WEIGHT)
            self.in_turn(place, self._write(place, copy, reply, since))

    def drop(self, place: Place, copy: StoredResponse) -> None:
        key = place.host, place.path, records.variant(copy)
        self.in_turn(place, self.volume.change(lambda index: index.drop_variant(*key)))

    def discard(self, place: Place, row: Row) -> None:
        self.in_turn(place, self.volume.change(lambda index: index.drop(row.id)))

    def in_turn(self, place: Place, work: Coroutine[Any, Any, Result]) -> Job[Result]:
        """Start a change that outlives its client. Until it ends, lookups of the URL wait."""

        async def run() -> Result:
            self._begun[hash(place.key) % _COUNTS] += 1
            before = self.changing.get(place.key)
            done = self.changing[place.key] = asyncio.Event()
            try:
                if before:
                    await before.wait()
                return await work
            finally:
                work.close()
                if self.changing.get(place.key) is done:
                    del self.changing[place.key]
                done.set()

        return self._cache.tasks.start(run())

    def changes_begun(self, place: Place) -> int:
        """A count that rises with each change to this URL's copies, and to those of a few others."""
        return self._begun[hash(place.key) % _COUNTS]

    def _lay_out(self, place: Place, copy: StoredResponse, reply: Reply) -> tuple[Record, Files]:
        body, size = copy.body, self.volume.config.slice_size
        if len(body) > size and copy.status == 200 and not copy.forms:
            fields = serialize(copy.headers().without({b"content-length"}))
            head = dataclasses.replace(copy, fields=fields, body=b"")
            record, view = self.record(place, head, reply, len(body)), memoryview(body)
            record.slice_size = size
            return record, {n: view[n * size : (n + 1) * size] for n in range(record.count)}
        bodies = {codings.coding_of(copy.headers()): body}
        bodies |= {form.coding: form.body for form in copy.forms}
        record = self.record(place, copy, reply, sum(map(len, bodies.values())))
        record.codings = tuple((coding, len(data)) for coding, data in bodies.items())
        record.offered = place.route.codings
        return record, dict(enumerate(bodies.values()))

    async def _write(self, place: Place, copy: StoredResponse, reply: Reply, since: float) -> None:
        record, files = self._lay_out(place, copy, reply)
        now, most = self._cache.clock(), self._cache.config.limits.variants

        def put(index: Index) -> tuple[int, bool] | None:
            record.identity = _identity(files)
            return index.put(record, since, now, most)

        try:
            entered = await self.volume.change(put)
            id, new = entered or (0, False)
            if new and not await self.add(Row(id, record, since, 0, now), files):
                await self.volume.change(lambda index: index.drop(id))
        finally:
            self._waiting -= max(reply.size, _LEAST_WEIGHT)

    async def enter(self, record: Record, since: float, only_renew: bool = False) -> Row | None:
        """A copy whose slices are added later, or are there already."""
        now, most = self._cache.clock(), self._cache.config.limits.variants
        put = await self.volume.change(lambda i: i.put(record, since, now, most, only_renew))
        return Row(put[0], record, since, 0, now) if put else None

    async def add(self, row: Row, files: Files) -> bool:
        now, count = self._cache.clock(), row.record.count
        return await self._making_room(
            lambda index, victims: index.add(row.id, count, files, now, victims),
            row._replace(used=now),
        )

    async def _making_room(
        self, work: Callable[[Index, Sequence[Row]], bool], newcomer: Row | None
    ) -> bool:
        victims: list[Row] = []
        while True:
            try:
                return bool(await self.volume.change(lambda index: work(index, victims)))
            except Crowded as crowded:
                chosen = self._victims(crowded.candidates, newcomer)
                if not chosen or chosen == victims:
                    return False
                victims[:] = chosen

    def _entry(self, row: Row) -> Entry:
        cache, data = self._cache, row.record.packed
        place, reply = (
            cache.router.place(data.host, data.path),
            packed.reply_of(data, row.record.length),
        )
        reply.started = min(reply.started - cache.skew, cache.clock())
        entry = cache.engine.outsider(place.route.scope, place.key, reply)
        entry.used_at = row.used
        return entry

    def _victims(self, candidates: list[Row], newcomer: Row | None) -> list[Row]:
        """The lowest first. Priorities of different policies do not compare, so as in memory the
        route that holds most gives way."""
        engine = self._cache.engine
        engine.advance(self._cache.clock())
        rated = [
            (self._entry(row), row)
            for row in candidates
            if newcomer is None or row.id != newcomer.id or row.record.validator
        ]
        held: Counter[Scope] = Counter()
        for entry, _ in rated:
            held[entry.scope] += entry.size
        if not held:
            return []
        scope = held.most_common(1)[0][0]
        ranked = [
            (engine.priority_outside(entry), row) for entry, row in rated if entry.scope is scope
        ]
        ranked.sort(key=lambda each: (each[0], each[1].used))
        del ranked[max(1, len(ranked) // 4) :]
        if newcomer is not None and (entry := self._entry(newcomer)).scope is scope:
            worth = engine.priority_outside(entry)
            return [row for priority, row in ranked if priority <= worth or row.id == newcomer.id]
        return [row for _, row in ranked]

    async def tidy(self) -> None:
        """Called about once a second."""
        volume = self.volume
        await volume.revive()
        uses, volume.uses = volume.uses, {}
        while await self._making_room(lambda index, victims: index.tidy(uses, victims), None):
            uses.clear()
        await self._measure()
