"""The index that the workers share. Its methods block; all but `find` run in one thread.

Files are written and removed under the index's write lock, which is what makes the limit hard.
"""

import contextlib
import random
import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import msgspec

from ..cache.events import Match
from . import records
from .folder import CHECKSUM, Files, Folder
from .records import HARD, SOFT, Record, Row

_SCHEMA = """
BEGIN IMMEDIATE;
CREATE TABLE totals (run INTEGER, bytes INTEGER, items INTEGER, horizon REAL);
INSERT INTO totals VALUES (0, 0, 0, 0);
CREATE TABLE copies (
    id INTEGER PRIMARY KEY, path BLOB, host BLOB, variant BLOB, run INTEGER, since REAL,
    voided INTEGER, ready INTEGER, used REAL, identity BLOB, record BLOB,
    UNIQUE (path, host, variant)
);
CREATE INDEX by_use ON copies (used);
CREATE TABLE tags (copy INTEGER, tag BLOB, PRIMARY KEY (copy, tag)) WITHOUT ROWID;
CREATE INDEX by_tag ON tags (tag);
CREATE TABLE files (
    copy INTEGER, number INTEGER, size INTEGER, used REAL, PRIMARY KEY (copy, number)
) WITHOUT ROWID;
CREATE TABLE garbage (copy INTEGER PRIMARY KEY);
CREATE TABLE events (id INTEGER PRIMARY KEY, at REAL, names BLOB);
CREATE INDEX by_time ON events (at);
CREATE TRIGGER copy_added AFTER INSERT ON copies BEGIN UPDATE totals SET items = items + 1; END;
CREATE TRIGGER copy_removed AFTER DELETE ON copies BEGIN
    UPDATE totals SET items = items - 1;
    DELETE FROM tags WHERE copy = old.id;
    INSERT OR IGNORE INTO garbage VALUES (old.id);
END;
CREATE TRIGGER file_added AFTER INSERT ON files BEGIN UPDATE totals SET bytes = bytes + new.size; END;
CREATE TRIGGER file_removed AFTER DELETE ON files BEGIN UPDATE totals SET bytes = bytes - old.size; END;
PRAGMA user_version = 1;
COMMIT;
"""
_SETTINGS = """
PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
PRAGMA wal_autocheckpoint = 0;
"""
_BLOCK = 4096
_ON_HOST = "(?1 = x'' OR host = ?1)"
_ROW = "SELECT id, record, run, since, voided, used FROM copies"
_KEY = "path = ? AND host = ? AND variant = ?"
_SAMPLE, _OLDEST = 16, 8
_LONGEST_EVENT = 2048
_ABANDONED_AFTER = 60.0
_PATIENCE = 5.0
Names = tuple[list[tuple[bytes, bytes]], list[tuple[bytes, bytes]], list[bytes], bytes]


class Crowded(Exception):
    """There is no room until some of the `candidates` go."""

    def __init__(self, candidates: list[Row]) -> None:
        self.candidates = candidates


def _taken(size: int) -> int:
    return -(-(size + CHECKSUM) // _BLOCK) * _BLOCK


def _names(event: bytes | None, record: Record) -> bool:
    """An event that was too long to note names everything."""
    if event is None:
        return True
    urls, prefixes, tags, tag_host = msgspec.msgpack.decode(event, type=Names)
    path, hosts = record.packed.path, (b"", record.packed.host)
    return (
        any(host in hosts and path == named for host, named in urls)
        or any(host in hosts and path.startswith(start) for host, start in prefixes)
        or (tag_host in hosts and not set(tags).isdisjoint(record.packed.tags))
    )


class Index:
    def __init__(self, folder: Folder, capacity: int, reset: bool) -> None:
        self._folder, self._capacity = folder, capacity
        self._events_kept = min(max(capacity // 100_000, 100), 20_000)
        self._journal = min(max(capacity // 50, 2**19), 2**25)
        """Bytes that are set aside for SQLite's log."""
        self._reading = threading.Lock()
        self._unswept = folder.listing()
        with folder.entering(reset) as alone, contextlib.ExitStack() as unless_open:
            self._db = db = unless_open.enter_context(contextlib.closing(self._connect()))
            db.executescript(_SETTINGS)
            if not self._one("PRAGMA user_version"):
                db.executescript(_SCHEMA)
            with self._writing():
                folder.discard_incoming()
                if alone:
                    db.execute("UPDATE totals SET run = run + 1, horizon = 0")
                    db.execute("DELETE FROM events")
            self._run = self._one("SELECT run FROM totals")
            self._reader = self._connect()
            unless_open.pop_all()

    def _connect(self) -> sqlite3.Connection:
        return sqlite3.connect(
            self._folder.index, _PATIENCE, isolation_level=None, check_same_thread=False
        )

    def close(self) -> None:
        try:
            with self._reading:
                self._reader.close()
            self._db.close()
        finally:
            self._folder.leave()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        self._shorten_journal()
        self._db.execute("BEGIN IMMEDIATE")
        with self._db:
            yield self._db

    def _shorten_journal(self) -> None:
        """SQLite's own checkpoints would let it grow for as long as others read and write."""
        until = time.monotonic() + _PATIENCE
        while self._folder.journal_size() > self._journal // 2 and time.monotonic() < until:
            if self._one("PRAGMA wal_checkpoint(TRUNCATE)"):  # another worker is at it
                time.sleep(0.002)

    def _one(self, query: str, *values: object) -> Any:
        rows = self._db.execute(query, values).fetchall()
        return rows[0][0] if rows else None

    def _rows(self, found: list[Any]) -> list[Row]:
        return [
            Row(id, records.decode(id, data), since if run == self._run else -1.0, voided, used)
            for id, data, run, since, voided, used in found
        ]

    def find(self, host: bytes, path: bytes) -> list[Row]:
        """A URL's copies, the newest first."""
        with self._reading:
            query = f"{_ROW} WHERE path = ? AND host = ? AND ready"
            found = self._reader.execute(query, (path, host)).fetchall()
        return sorted(self._rows(found), key=lambda row: -row.since)

    def put(
        self, record: Record, since: float, now: float, most: int, only_renew: bool = False
    ) -> tuple[int, bool] | None:
        """Enter a copy, of at `most` so many variants. Returns its id and whether it is new.

        One with a validator can be found at once, another when `add` has had all its files. None
        if an event, or a later response, has overtaken it.
        """
        packed = record.packed
        key = packed.path, packed.host, records.variant(packed)
        with self._writing() as db:
            events = db.execute("SELECT names FROM events WHERE at >= ?", (since,)).fetchall()
            if since <= self._one("SELECT horizon FROM totals") or any(
                _names(names, record) for (names,) in events
            ):
                return None
            query = f"SELECT id, run, since, ready, used, identity FROM copies WHERE {_KEY}"
            id, same = random.SystemRandom().getrandbits(63), False
            for old, run, earlier, ready, used, identity in db.execute(query, key).fetchall():
                same, current = bool(ready) and identity == record.identity, run == self._run
                if current and (earlier > since or (not ready and now - used < _ABANDONED_AFTER)):
                    return (old, False) if same else None
                if same:
                    id = old
                elif not only_renew:
                    db.execute("DELETE FROM copies WHERE id = ?", (old,))
            values = self._run, since, now, records.encode(id, record), id
            if same:
                db.execute("DELETE FROM tags WHERE copy = ?", (id,))
                db.execute(
                    "UPDATE copies SET run = ?, since = ?, used = ?, record = ?, voided = 0 WHERE id = ?",
                    values,
                )
            elif only_renew:
                return None
            else:
                db.execute(
                    "DELETE FROM copies WHERE id IN (SELECT id FROM copies WHERE path = ? "
                    "AND host = ? ORDER BY +used DESC LIMIT -1 OFFSET ?)",
                    (*key[:2], most - 1),
                )
                db.execute(
                    "INSERT INTO copies (run, since, used, record, id, path, host, variant, ready, "
                    "identity, voided) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 0)",
                    (*values, *key, bool(record.validator), record.identity),
                )
            db.executemany(
                "INSERT OR IGNORE INTO tags VALUES (?, ?)", [(id, t) for t in packed.tags]
            )
            return id, not same

    def add(self, id: int, count: int, files: Files, now: float, victims: Sequence[Row]) -> bool:
        """Write some of a copy's `count` files. False if it has gone. Raises Crowded."""
        needed = sum(_taken(len(data)) for data in files.values())
        with self._writing() as db:
            if not self._one("SELECT 1 FROM copies WHERE id = ?", id):
                return False
            for number in files:
                self._remove_file(id, number)
            if self._make_room(needed, victims):
                if not self._one("SELECT 1 FROM copies WHERE id = ?", id):  # it was a victim itself
                    return False
                self._folder.write(id, files)
                for number, data in files.items():
                    values = id, number, _taken(len(data)), now
                    db.execute("INSERT INTO files VALUES (?, ?, ?, ?)", values)
                ready = count - 1 in files and (
                    count == self._one("SELECT count(*) FROM files WHERE copy = ?", id)
                )
                query = "UPDATE copies SET used = ?, ready = ready OR ? WHERE id = ?"
                db.execute(query, (now, ready, id))
                return True
        raise Crowded(self._candidates())

    def _used(self) -> int:
        pages = self._one("PRAGMA page_count") * self._one("PRAGMA page_size")
        own = pages + max(self._journal, self._folder.journal_size()) + self._folder.listing_size()
        return int(self._one("SELECT bytes FROM totals") + own)

    def _make_room(self, needed: int, victims: Sequence[Row]) -> bool:
        waiting = list(victims)
        while self._used() + needed > self._capacity:
            if self._collect(16):
                continue
            if self._one("PRAGMA freelist_count"):
                self._db.execute("PRAGMA incremental_vacuum(1)").fetchall()
            elif not waiting:
                return False
            elif not self._evict(waiting[0]):
                del waiting[0]
        return True

    def _evict(self, row: Row) -> bool:
        """A copy, or the slice of it that was used longest ago. Returns whether more is left."""
        query = "SELECT number FROM files WHERE copy = ? ORDER BY used, number DESC LIMIT 1"
        if row.record.validator and (number := self._one(query, row.id)) is not None:
            self._remove_file(row.id, number)
            return True
        self._db.execute("DELETE FROM copies WHERE id = ?", (row.id,))
        return False

    def _candidates(self) -> list[Row]:
        """Ids are random, so those after a random one are a fair sample."""
        db, start = self._db, random.getrandbits(63)
        found = db.execute(f"{_ROW} WHERE id >= ? LIMIT ?", (start, _SAMPLE)).fetchall()
        found += db.execute(f"{_ROW} ORDER BY id LIMIT ?", (_SAMPLE - len(found),))
        found += db.execute(f"{_ROW} ORDER BY used LIMIT ?", (_OLDEST,))
        return self._rows(list({row[0]: row for row in found}.values()))

    def _remove_file(self, copy: int, number: int) -> None:
        self._folder.remove(copy, number)
        self._db.execute("DELETE FROM files WHERE copy = ? AND number = ?", (copy, number))

    def _collect(self, most: int) -> bool:
        """Remove some files of a copy that has gone. False if there is none."""
        if (copy := self._one("SELECT copy FROM garbage LIMIT 1")) is None:
            return False
        query = "SELECT number FROM files WHERE copy = ? LIMIT ?"
        numbers = self._db.execute(query, (copy, most)).fetchall()
        for (number,) in numbers:
            self._remove_file(copy, number)
        if len(numbers) < most:
            self._db.execute("DELETE FROM garbage WHERE copy = ?", (copy,))
        return True

    def drop(self, id: int) -> None:
        with self._writing() as db:
            db.execute("DELETE FROM copies WHERE id = ?", (id,))

    def drop_variant(self, host: bytes, path: bytes, variant: bytes) -> None:
        with self._writing() as db:
            db.execute(f"DELETE FROM copies WHERE {_KEY}", (path, host, variant))

    def apply(self, match: Match) -> int:
        """Remove or void what an event names, and note it for the responses that are on their way."""
        void = {"soft": SOFT, "notify": HARD}.get(match.kind)
        action = f"UPDATE copies SET voided = max(voided, {void})" if void else "DELETE FROM copies"
        tags = list(match.tags or ())
        ways: dict[str, Sequence[tuple[bytes, ...]]] = {
            "path = ?2": list(match.urls),
            "path >= ?2 AND path < ?3": [(on, at, at + b"\xff") for on, at in match.prefixes],
            "id IN (SELECT copy FROM tags WHERE tag = ?2)": [(match.tag_host, t) for t in tags],
        }
        names = msgspec.msgpack.encode((list(match.urls), match.prefixes, tags, match.tag_host))
        # The rest need not outlast a loss of power, since every start has each copy validated.
        self._db.execute(f"PRAGMA synchronous = {'FULL' if match.kind == 'purge' else 'NORMAL'}")
        with self._writing() as db:
            matched = sum(
                db.executemany(f"{action} WHERE {way} AND {_ON_HOST}", values).rowcount
                for way, values in ways.items()
                if values
            )
            noted = time.monotonic(), names if len(names) <= _LONGEST_EVENT else None
            last = db.execute("INSERT INTO events VALUES (NULL, ?, ?)", noted).lastrowid or 0
            if at := self._one("SELECT at FROM events WHERE id = ?", last - self._events_kept):
                db.execute("UPDATE totals SET horizon = ?", (at,))
                db.execute("DELETE FROM events WHERE id <= ?", (last - self._events_kept,))
        self._db.execute("PRAGMA synchronous = NORMAL")
        return matched

    def tidy(self, uses: Mapping[tuple[int, int], float], victims: Sequence[Row]) -> bool:
        """Note which files were read, and do a little cleaning. Returns whether more is to be done.

        Raises Crowded if the folder is above its capacity, as after that was lowered.
        """
        listed = list(islice(self._unswept, 500))
        with self._writing() as db:
            query = "UPDATE files SET used = ? WHERE copy = ? AND number = ?"
            db.executemany(query, [(at, *file) for file, at in uses.items()])
            query = "UPDATE copies SET used = ? WHERE id = ?"
            db.executemany(query, [(at, copy) for (copy, _), at in uses.items()])
            for file in listed:
                if not self._one("SELECT 1 FROM files WHERE copy = ? AND number = ?", *file):
                    self._folder.remove(*file)
            more = all(self._collect(16) for _ in range(32))
            if self._make_room(0, victims):
                return more or bool(listed)
        raise Crowded(self._candidates())

    def totals(self) -> tuple[int, int]:
        """Bytes and copies."""
        return self._used(), self._one("SELECT items FROM totals")
