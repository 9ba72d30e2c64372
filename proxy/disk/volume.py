"""The folder and its index as the event loop sees them: in threads, and never raising."""

import asyncio
import contextlib
import logging
import sqlite3
import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from freshcache.config.disk import Disk

from ..cache.core import Cache
from ..cache.events import Match
from ..collector import drop_traceback
from .folder import Damaged, Folder, Unusable
from .index import Crowded, Index
from .records import Row

log = logging.getLogger("freshcache")
Result = TypeVar("Result")
_READERS = 4
_HUNG_AFTER = 10.0
_RETRY_AFTER = 3.0
_LONGEST_BACKLOG = 10_000


def _settle(future: asyncio.Future[Any], result: object, error: Exception | None) -> None:
    if future.done():
        return
    if error is None:
        future.set_result(result)
    else:
        future.set_exception(error)


def _is_damage(error: Exception) -> bool:
    """Of the index, as against not being able to reach it."""
    if isinstance(error, sqlite3.OperationalError):
        return error.sqlite_errorcode == sqlite3.SQLITE_ERROR  # such as a table that is missing
    return not isinstance(error, OSError | Unusable | sqlite3.ProgrammingError)


class Volume:
    """After a fault of the index it is down, and every call gives None, until `revive` opens it."""

    def __init__(self, cache: Cache, config: Disk, node: int) -> None:
        self._cache, self.config = cache, config
        self.folder = Folder(config.path, node)
        self.errors = Counter({"read": 0, "write": 0, "damaged": 0, "index": 0})
        self.opened_at = 0.0
        """A copy that was fetched before this may have missed a purge."""
        self.uses: dict[tuple[int, int], float] = {}
        self._index: Index | None = None
        self._writer, self._readers = ThreadPoolExecutor(1), ThreadPoolExecutor(_READERS)
        self._spoiled = False
        """Whether the index is damaged or may lack a purge."""
        self._backlog: deque[Match] | None = None
        """The events that come while it is being opened."""
        self._retry_at = 0.0
        self._answered_at = {self._writer: 0.0, self._readers: 0.0}
        self._waiting: dict[asyncio.Future[Any], tuple[ThreadPoolExecutor, float]] = {}

    @property
    def up(self) -> bool:
        return self._index is not None

    async def _in(self, pool: ThreadPoolExecutor, work: Callable[[], Result]) -> Result:
        """The work is done even if its caller leaves."""
        loop = asyncio.get_running_loop()
        future: asyncio.Future[Result] = loop.create_future()

        def run(future: asyncio.Future[Result]) -> None:
            result = failure = None
            try:
                result = work()
            except Exception as error:
                drop_traceback(failure := error)
            self._answered_at[pool] = time.monotonic()
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(_settle, future, result, failure)

        self._waiting[future] = pool, time.monotonic()
        pool.submit(run, future)
        try:
            return await future
        finally:
            del self._waiting[future]
            del future  # it holds the error, whose traceback holds this frame

    async def watch(self) -> None:
        """Give up on a disk that does not answer. Called about once a second."""
        long_ago = time.monotonic() - _HUNG_AFTER
        for future, (pool, asked_at) in list(self._waiting.items()):
            if max(asked_at, self._answered_at[pool]) < long_ago:
                _settle(future, None, Unusable("it does not answer"))

    async def revive(self) -> None:
        """Open it if it is down and the pause is over; let go of it if another worker asks."""
        if self.up:
            if await self.change(lambda _: self.folder.reset_wanted):
                self._fail(Unusable("a worker has asked for it to be emptied"))
        elif self._cache.clock() >= self._retry_at and self._backlog is None:
            backlog = self._backlog = deque()
            try:
                await self._open(backlog)
            except Exception as error:
                self._backlog = None
                self._fail(error)
                for match in backlog:
                    await self.apply(match)
            finally:
                self._backlog = None

    async def _open(self, backlog: deque[Match]) -> None:
        submit = self._writer.submit
        index = await asyncio.wrap_future(
            submit(Index, self.folder, self.config.capacity, self._spoiled)
        )
        try:
            while backlog:
                if len(backlog) >= _LONGEST_BACKLOG:
                    raise Unusable("too many purges came while it was being opened")
                await asyncio.wrap_future(submit(index.apply, backlog[0]))
                backlog.popleft()
        except BaseException:
            submit(index.close)
            raise
        self._index, self.opened_at, self._spoiled = index, time.monotonic(), False
        if self._retry_at:
            log.info("disk: %s is in use again", self.config.path)

    def _fail(self, error: Exception) -> None:
        index, self._index = self._index, None
        self._retry_at = self._cache.clock() + _RETRY_AFTER
        self.note("index", f"cannot use {self.config.path} ({error}); serving on without it")
        if _is_damage(error):
            self._spoiled = True
            self._writer.submit(self.folder.ask_for_reset)
        if index is not None:
            self._writer.submit(index.close)

    def note(self, kind: str, message: object) -> None:
        self.errors[kind] += 1
        self._cache.backoff.warn(f"disk {kind}", self._cache.clock(), f"disk: {message}")

    async def _on_index(
        self, pool: ThreadPoolExecutor, work: Callable[[Index], Result]
    ) -> Result | None:
        if (index := self._index) is None:
            return None
        try:
            result = await self._in(pool, lambda: work(index))
        except Crowded:
            raise
        except OSError as error:
            self.note("write", f"cannot write to {self.config.path} ({error})")
        except Exception as error:
            if self._index is index:
                self._fail(error)
        else:
            return result if self._index is index else None
        return None

    async def change(self, work: Callable[[Index], Result]) -> Result | None:
        """Changes are made in the order in which they are asked for. Crowded is passed on."""
        return await self._on_index(self._writer, work)

    async def apply(self, match: Match) -> int:
        """Once it returns, this worker finds nothing on disk that the event should have reached."""
        if self._backlog is not None and len(self._backlog) < _LONGEST_BACKLOG:
            self._backlog.append(match)
            return 0
        matched = await self.change(lambda index: index.apply(match))
        if matched is None:
            if self.up:
                self._fail(Unusable("a purge could not be recorded"))
            if match.kind in ("purge", "write") and not self._spoiled:
                self._spoiled = True
                with contextlib.suppress(Unusable):
                    await self._in(self._readers, self.folder.missed_a_purge)
        return matched or 0

    async def find(self, host: bytes, path: bytes) -> tuple[list[Row], list[bytes] | None]:
        """A URL's copies. If there is just one and it is read whole, its files come along."""

        def work(index: Index) -> tuple[list[Row], list[bytes] | None]:
            rows = index.find(host, path)
            if len(rows) == 1 and rows[0].record.codings:
                with contextlib.suppress(OSError, Damaged):  # `read` will meet it again
                    return rows, self._files(rows[0], range(rows[0].record.count))
            return rows, None

        return await self._on_index(self._readers, work) or ([], None)

    def _files(self, row: Row, numbers: range) -> list[bytes] | None:
        files = [self.folder.read(row.id, number, row.record.size(number)) for number in numbers]
        return None if None in files else [file for file in files if file is not None]

    async def read(self, row: Row, numbers: range) -> list[bytes] | None:
        """None unless all are there and sound."""
        return await self._on_files(lambda: self._files(row, numbers))

    async def has(self, row: Row, numbers: range) -> bool:
        has, size = self.folder.has, row.record.size
        return bool(await self._on_files(lambda: all(has(row.id, n, size(n)) for n in numbers)))

    async def _on_files(self, work: Callable[[], Result]) -> Result | None:
        try:
            return await self._in(self._readers, work) if self.up else None
        except Damaged as error:
            self.note("damaged", error)
        except OSError as error:
            self.note("read", f"cannot read from {self.config.path} ({error})")
        except Unusable as error:
            self._fail(error)
        return None

    async def close(self) -> None:
        index, self._index = self._index, None
        closing = self._writer.submit(index.close if index else self.folder.leave)
        await asyncio.wait([asyncio.wrap_future(closing)], timeout=_HUNG_AFTER)
        self._writer.shutdown(wait=False)
        self._readers.shutdown(wait=False)
