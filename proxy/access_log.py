"""The access log. Lines are gathered on the event loop and written from a thread."""

import asyncio
import json
import logging
import re
import sys
import threading
import time
from concurrent.futures import Future
from pathlib import Path

from freshcache.errors import InputError

from .net.request import Request
from .output import write_whole
from .rules.urls import normal_path

log = logging.getLogger("freshcache")
_UNSAFE = re.compile(rb'[^\x20-\x7e]|["\\]')
_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
_BACKLOG = 100_000
_PATIENCE = 0.25
_CLOSING: set[asyncio.Task[None]] = set()


def _text(value: bytes | None) -> str:
    return _UNSAFE.sub(lambda match: b"\\x%02X" % match[0][0], value or b"-").decode()


class AccessLog:
    def __init__(self, path: Path, form: str) -> None:
        self._json = form == "json"
        self._lines: list[str] = []
        self._lost = 0
        self._turn = asyncio.Lock()
        self._writing: asyncio.Future[None] | None = None
        try:
            # Unbuffered appends keep the lines of several workers whole.
            target = sys.stdout.fileno() if str(path) == "-" else path
            self._file = open(target, "ab", buffering=0, closefd=target is path)  # noqa: SIM115
        except OSError as error:
            raise InputError(f"access_log: cannot open {path}: {error.strerror}") from None

    def add(
        self,
        now: float,
        client: str,
        request: Request,
        status: int,
        size: int,
        outcome: str,
        seconds: float,
        version: int | None,
    ) -> None:
        if len(self._lines) >= _BACKLOG:
            self._lost += 1
            return
        referer, agent = _text(request.get(b"referer")), _text(request.get(b"user-agent"))
        if self._json:
            line = json.dumps(
                {
                    "time": round(now, 3),
                    "client": client,
                    "method": request.method.decode(),
                    "host": _text(request.get(b"host")).lower(),
                    "target": normal_path(request.target).decode(),
                    "status": status,
                    "bytes": size,
                    "outcome": outcome,
                    "seconds": round(seconds, 6),
                    "version": version,
                    "referer": referer,
                    "user_agent": agent,
                }
            )
        else:
            moment = time.gmtime(now)
            stamp = time.strftime(f"%d/{_MONTHS[moment.tm_mon - 1]}/%Y:%H:%M:%S +0000", moment)
            first = (
                f"{request.method.decode()} {_text(request.target)} HTTP/1.{int(not request.old)}"
            )
            line = f'{client} - - [{stamp}] "{first}" {status} {size} "{referer}" "{agent}"'
        self._lines.append(line + "\n")

    async def flush(self) -> None:
        """A reader that stalls holds this up once; then lines gather until it reads again."""
        async with self._turn:
            if self._lines and (self._writing is None or self._writing.done()):
                lines, self._lines = self._lines, []
                self._writing = asyncio.ensure_future(self._write(lines))
                await asyncio.wait([self._writing], timeout=_PATIENCE)

    async def _write(self, lines: list[str]) -> None:
        written: Future[None] = Future()
        written.set_running_or_notify_cancel()

        def write() -> None:
            try:
                write_whole(self._file.fileno(), "".join(lines).encode())
                written.set_result(None)
            except OSError as error:
                written.set_exception(error)

        threading.Thread(target=write, daemon=True).start()  # a pool's thread would block the exit
        try:
            await asyncio.wrap_future(written)
        except OSError as error:
            if not self._lost:
                log.error("cannot write the access log: %s", error.strerror)
            self._lost += len(lines)
            return
        if self._lost:
            log.warning("the access log lost %d lines", self._lost)
            self._lost = 0

    async def close(self) -> None:
        """Lines that a stalled reader has yet to take go on waiting, as long as the process lives."""
        _CLOSING.add(task := asyncio.create_task(self._finish()))
        task.add_done_callback(_CLOSING.discard)
        ours = [each for each in _CLOSING if each.get_loop() is task.get_loop()]
        if (await asyncio.wait(ours, timeout=2))[1]:
            log.warning("the access log's reader has stalled")

    async def _finish(self) -> None:
        async with self._turn:
            if self._writing:
                await self._writing
            lines, self._lines = self._lines, []
            if lines:
                await self._write(lines)
            self._file.close()
