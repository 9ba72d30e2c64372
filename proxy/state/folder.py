"""The state folder: who may use it, and what to do with a file that cannot be used."""

import contextlib
import fcntl
import logging
import os
import sqlite3
import time
from pathlib import Path
from typing import Literal

from freshcache.errors import InputError

from .database import APPLICATION, FORMAT, Database

log = logging.getLogger("freshcache")
FILE = "state.sqlite"
_MISSED = "purges-missed"
Condition = Literal["unusable", "clean", "unclean"]


def _set_aside(file: Path, why: str) -> Path:
    target = file.with_name(f"{file.name}.{why}-{time.time_ns()}")
    for suffix in ("", "-wal", "-shm"):
        with contextlib.suppress(FileNotFoundError):
            os.rename(f"{file}{suffix}", f"{target}{suffix}")
    return target


def give_up(folder: Path, cause: object) -> None:
    """Go on without saving. The file will lack purges, so no later run may serve its copies."""
    log.error("state_dir: cannot use %s (%s); serving on, but saving nothing", folder / FILE, cause)
    try:
        (folder / _MISSED).touch()
    except OSError:
        try:
            _set_aside(folder / FILE, "incomplete")
        except OSError:
            log.error("state_dir: delete any %s before the next start: it will lack purges", FILE)


def _inspect(file: Path) -> tuple[int, str | None]:
    """The file's format and what is wrong with it, found without writing to it."""
    try:
        with contextlib.closing(
            sqlite3.connect(f"{file.resolve().as_uri()}?mode=ro", uri=True)
        ) as db:
            application, version = (
                db.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("application_id", "user_version")
            )
            if version > FORMAT:
                return version, None
            if (application, version) != (APPLICATION, FORMAT):
                return 0, "it is not a state file" if db.execute(
                    "SELECT 1 FROM sqlite_master"
                ).fetchone() else None
            verdict = db.execute("PRAGMA quick_check(1)").fetchone()[0]
            return version, None if verdict == "ok" else verdict.splitlines()[-1]
    except sqlite3.OperationalError:
        raise  # not being able to read it says nothing of the file
    except sqlite3.DatabaseError as error:
        return 0, str(error)


class StateFolder:
    """Opened once for a node, before its workers start."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock: int | None = None
        try:
            self.condition = self._open()
        except (OSError, sqlite3.Error) as error:
            give_up(folder, error)
            self.condition = "unusable"

    def _open(self) -> Condition:
        folder, file = self._folder, self._folder / FILE
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._lock = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._lock)
            raise InputError(f"state_dir: another freshcache is using {folder}") from None
        version, damage = _inspect(file) if file.exists() else (0, None)
        if version > FORMAT:
            give_up(
                folder, f"it has format {version}, from a newer release; this one reads {FORMAT}"
            )
            return "unusable"
        if damage:
            log.error(
                "state_dir: %s is damaged (%s); kept as %s, starting empty",
                file,
                damage,
                _set_aside(file, "damaged").name,
            )
        if not file.exists():
            file.touch(0o600)
        with contextlib.closing(Database(file)) as database:
            if (folder / _MISSED).exists():
                database.drop_copies()
                (folder / _MISSED).unlink()
            clean = database.flag("clean", if_damaged=False)
            database.set("clean", False)
        return "clean" if clean else "unclean"

    def close(self, clean: bool) -> None:
        """`clean` says that every worker saved all that it had."""
        if clean and self.condition != "unusable" and not (self._folder / _MISSED).exists():
            with (
                contextlib.suppress(sqlite3.Error),
                contextlib.closing(Database(self._folder / FILE)) as database,
            ):
                database.set("clean", True)
        if self._lock is not None:
            os.close(self._lock)
