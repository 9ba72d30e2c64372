"""The state file, format 1. Its methods block, so they are called from one thread of its own.

A later format must raise FORMAT and bring a migration from this one.
"""

import json
import re
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..cache.events import Match
from ..decoding import damage_as_value_error

FORMAT = 1
APPLICATION = int.from_bytes(b"frsh")
_SCHEMA = f"""
BEGIN;
CREATE TABLE meta (name TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE columns (name TEXT PRIMARY KEY, type TEXT NOT NULL, data BLOB NOT NULL);
CREATE TABLE copies (
    id INTEGER PRIMARY KEY, path BLOB NOT NULL, host BLOB NOT NULL, variant BLOB NOT NULL,
    used_at REAL NOT NULL, packed BLOB NOT NULL, UNIQUE (path, host, variant)
);
CREATE TABLE tags (
    copy INTEGER NOT NULL REFERENCES copies ON DELETE CASCADE, tag BLOB NOT NULL,
    PRIMARY KEY (copy, tag)
) WITHOUT ROWID;
CREATE INDEX by_tag ON tags (tag);
PRAGMA application_id = {APPLICATION};
PRAGMA user_version = {FORMAT};
COMMIT;
"""
Key = tuple[bytes, bytes, bytes]
"""Path, host and variant."""
Row = tuple[Key, float, bytes, tuple[bytes, ...]]
"""With the time of last use, the `Packed` copy in MessagePack, and its tags."""
_NUMBER = re.compile(rb"[<>|](f[48]|[iu][1248])")
_ON_HOST = "(?1 = x'' OR host = ?1)"
_DELETE = "DELETE FROM copies WHERE path = ? AND host = ? AND variant = ?"


class Database:
    def __init__(self, path: Path) -> None:
        self._db = sqlite3.connect(path, timeout=30, check_same_thread=False)
        try:
            self._db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON"
            )
            if not self._db.execute("PRAGMA user_version").fetchone()[0]:
                self._db.executescript(_SCHEMA)
        except sqlite3.Error:
            self._db.close()
            raise

    def get(self, name: str) -> Any:
        """Raises ValueError if it is damaged."""
        query = "SELECT CAST(json AS BLOB) FROM meta WHERE name = ?"
        row = self._db.execute(query, (name,)).fetchone()
        with damage_as_value_error():
            return json.loads(row[0]) if row else None

    def flag(self, name: str, if_damaged: bool) -> bool:
        try:
            return bool(self.get(name))
        except ValueError:
            return if_damaged

    def set(self, name: str, value: object) -> None:
        with self._db:
            self._db.execute("REPLACE INTO meta VALUES (?, ?)", (name, json.dumps(value)))

    def write(self, gone: Iterable[Key], rows: Iterable[Row]) -> None:
        with self._db as db:
            db.executemany(_DELETE, gone)
            for key, used_at, packed, tags in rows:
                db.execute(_DELETE, key)
                id = db.execute(
                    "INSERT INTO copies VALUES (NULL, ?, ?, ?, ?, ?)", (*key, used_at, packed)
                ).lastrowid
                db.executemany("INSERT INTO tags VALUES (?, ?)", [(id, tag) for tag in tags])

    def purge(self, match: Match) -> None:
        """By the purge's own terms, so that it reaches rows which no worker has in memory."""
        with self._db as db:
            db.executemany(f"DELETE FROM copies WHERE path = ?2 AND {_ON_HOST}", match.urls)
            prefixes = [(host, start, start + b"\xff") for host, start in match.prefixes]
            db.executemany(
                f"DELETE FROM copies WHERE path >= ?2 AND path < ?3 AND {_ON_HOST}", prefixes
            )
            tags = [(match.tag_host, tag) for tag in match.tags or ()]
            db.executemany(
                f"DELETE FROM copies WHERE id IN (SELECT copy FROM tags WHERE tag = ?2) AND {_ON_HOST}",
                tags,
            )

    def drop_copies(self) -> None:
        with self._db:
            self._db.execute("DELETE FROM copies")

    def copies(self) -> Iterator[tuple[Key, float, bytes]]:
        """The most recently used first."""
        for (id,) in self._db.execute("SELECT id FROM copies ORDER BY used_at DESC").fetchall():
            for path, host, variant, used_at, packed in self._db.execute(
                "SELECT path, host, variant, CAST(used_at AS REAL), CAST(packed AS BLOB) "
                "FROM copies WHERE id = ?",
                (id,),
            ).fetchall():
                yield (path, host, variant), used_at, packed

    def write_rates(self, columns: dict[str, NDArray[Any]], learned: object) -> None:
        with self._db as db:
            db.execute("DELETE FROM columns")
            for name, column in columns.items():
                db.execute(
                    "INSERT INTO columns VALUES (?, ?, ?)", (name, column.dtype.str, column.data)
                )
            db.execute("REPLACE INTO meta VALUES ('learned', ?)", (json.dumps(learned),))

    def columns(self) -> dict[str, NDArray[Any]]:
        """Raises ValueError unless they are numbers, and equally many in each."""
        rows = self._db.execute(
            "SELECT CAST(name AS BLOB), CAST(type AS BLOB), CAST(data AS BLOB) FROM columns"
        ).fetchall()
        if not all(name and _NUMBER.fullmatch(kind) for name, kind, _ in rows):
            raise ValueError("a column is not one of numbers")
        columns = {name.decode(): np.frombuffer(data, kind.decode()) for name, kind, data in rows}
        if len(set(map(len, columns.values()))) > 1:
            raise ValueError("the columns differ in length")
        return columns

    def close(self) -> None:
        self._db.close()
