"""Keeps one cache and the state file in step, off the request path."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import msgspec

from freshcache.engine import planning
from freshcache.engine.entry import Entry
from freshcache.engine.reply import Reply

from .. import decoding
from ..cache import packed
from ..cache.core import Cache
from ..cache.events import Match
from ..cache.stored import StoredResponse
from ..pacing import paced
from . import rates
from .database import Database, Row
from .folder import FILE, give_up
from .unsaved import Unsaved, key_of

log = logging.getLogger("freshcache")
_BATCH_ROWS, _BATCH_BYTES = 200, 2**20
_KEYS_A_SECOND = 5000
"""The rates are saved whole, so the more keys there are, the less often."""


def _row(entry: Entry, skew: float) -> Row:
    copy: StoredResponse = entry.payload
    key = path, host, _ = key_of(entry, copy)
    ago = None if entry.modified_at is None else entry.confirmed_at - entry.modified_at
    # A copy that is known to be out of date is saved as one that was confirmed long ago.
    confirmed = 0.0 if entry.behind or entry.voided else entry.confirmed_at + skew
    reply = Reply(
        0,
        entry.digest,
        confirmed,
        entry.version,
        ago,
        entry.origin_fresh,
        entry.origin_stale,
        refreshable=entry.refreshable,
        basis=entry.basis,
        unclear=entry.unclear,
    )
    return (
        key,
        entry.used_at,
        msgspec.msgpack.encode(packed.pack(host, path, copy, reply)),
        copy.tags,
    )


class Keeper:
    """One thread does all writing, in order. A purge is queued only after the copies have left
    memory, so no row of theirs can be written after it."""

    def __init__(self, cache: Cache, unsaved: Unsaved, folder: Path, saves_rates: bool) -> None:
        self._cache, self._unsaved = cache, unsaved
        self._folder = folder
        self._saves_rates = saves_rates
        self._database: Database | None = None
        self._thread = ThreadPoolExecutor(1)
        self._rates_saved_at = cache.clock()
        self._changes_saved: object = None
        self._feed_noted = False

    @property
    def working(self) -> bool:
        return self._database is not None

    def load(self, clean: bool) -> None:
        """Before the cache serves. It blocks."""
        cache = self._cache
        try:
            database = self._database = Database(self._folder / FILE)
            self._load_rates(database)
            self._load_changes(database)
            self._feed_noted = database.flag("notified", if_damaged=True)
            count = self._load_copies(
                database, trusted=clean and not self._feed_noted and not cache.config.bus
            )
        except (sqlite3.Error, ValueError, KeyError, TypeError, IndexError) as error:
            self._fail(repr(error))
            return
        self._unsaved.noting = True
        log.info("restored %d copies and the rates of %d keys", count, cache.engine.table.count)

    def _load_rates(self, database: Database) -> None:
        try:
            if learned := database.get("learned"):
                rates.restore(self._cache.engine, database.columns(), learned, self._cache.clock())
        except ValueError as error:
            log.warning("state_dir: the rates will be learned again (%a)", str(error))

    def _load_changes(self, database: Database) -> None:
        cache = self._cache
        for route in cache.router.routes:
            cache.detector(route)
        try:
            with decoding.damage_as_value_error():
                cache.changes.load(database.get("changes") or {})
        except ValueError as error:
            log.warning("state_dir: noise will be learned again (%a)", str(error))

    def _load_copies(self, database: Database, trusted: bool) -> int:
        cache, decoder = self._cache, msgspec.msgpack.Decoder(packed.Packed)
        room, unreadable = cache.engine.room, 0
        for key, used_at, data in database.copies():
            entry = None
            try:
                saved = decoding.decode(decoder, data)
                if (place := packed.place_of(cache, saved)) and not room.short(len(data) + 2000, 1):
                    copy, reply = packed.unpack(place, saved, saved.body or b"")
                    reply.started = min(reply.started, cache.clock())
                    entry = cache.keep(place, copy, reply, None)
            except ValueError:
                unreadable += 1
            if entry is None:
                self._unsaved.gone.append(key)
                continue
            cache.prepare_later(entry)
            cache.engine.restored(entry, used_at, trusted and entry.scope.max_staleness is None)
        if unreadable:
            log.warning(
                "state_dir: %d saved copies are damaged and will be fetched again", unreadable
            )
        return room.items

    async def _run(self, method: Callable[..., None], *arguments: Any) -> None:
        if self._database is not None:
            try:
                # Shielded: a write that is queued must happen even if its caller is stopped.
                await asyncio.shield(
                    asyncio.wrap_future(self._thread.submit(method, self._database, *arguments))
                )
            except sqlite3.Error as error:
                self._fail(error)

    def _fail(self, cause: object) -> None:
        database, self._database = self._database, None
        self._unsaved.give_up()
        if database is not None:
            self._thread.submit(database.close)
        give_up(self._folder, cause)

    async def applied(self, match: Match) -> None:
        """Make an event durable. Only a purge that was asked for waits for the disk: after a
        crash every copy is revalidated, which covers the rest."""
        if match.kind in ("purge", "soft"):
            await self._run(Database.purge, match)
        elif match.kind == "notify" and not self._feed_noted:
            self._feed_noted = True
            self._cache.tasks.spawn(self._run(Database.set, "notified", True))

    async def save(self, last: bool = False) -> None:
        engine = self._cache.engine
        if last:
            self._unsaved.changed |= self._unsaved.renewed | {
                e: None for e in engine.entries() if e.voided or e.behind
            }
        for _ in range(
            len(self._unsaved.changed) + 1
        ):  # no further, or a busy cache would never let go
            gone, self._unsaved.gone, rows, size = self._unsaved.gone, [], list[Row](), 0
            while self._unsaved.changed and len(rows) < _BATCH_ROWS and size < _BATCH_BYTES:
                entry = self._unsaved.changed.popitem()[0]
                if packed.portable(entry.payload):
                    rows.append(_row(entry, self._cache.skew))
                    size += entry.size
            if not (gone or rows or self._unsaved.changed):
                break
            await self._run(Database.write, gone, rows)
        now = self._cache.clock()
        if self._saves_rates and (
            last or now - self._rates_saved_at >= max(5, engine.table.count / _KEYS_A_SECOND)
        ):
            self._rates_saved_at = now
            await paced(planning.fold_all(engine))
            await self._run(
                Database.write_rates, rates.columns_of(engine), rates.learned_by(engine, now)
            )
            if (changes := self._cache.changes.dump()) != self._changes_saved:
                self._changes_saved = changes
                await self._run(Database.set, "changes", changes)

    async def close(self) -> None:
        await self.save(last=True)
        database, self._database = self._database, None
        if database is not None:
            await asyncio.wrap_future(self._thread.submit(database.close))
        self._thread.shutdown(wait=False)
