"""The access log. Lines are gathered on the event loop and written from a thread."""

import asyncio
import logging
import re
import sys
import threading
import time
from concurrent.futures import Future
from pathlib import Path

from freshcache.errors import InputError

from .net.messages import Request
from .output import write_whole
from .pacing import Clock
from .rules.urls import normal_path

log = logging.getLogger("freshcache")
_UNSAFE = re.compile(rb'[^\x20-\x7e]|["\\]')
_SAFE = _UNSAFE.sub(b"", bytes(range(256)))
_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
_BACKLOG = 100_000
_PATIENCE = 0.25
_CLOSING: set[asyncio.Task[None]] = set()


_COMBINED = b'%b - - [%b] "%b %b HTTP/%b" %d %d "%b" "%b"\n'
_JSON = (
    b'{"time": %.3f, "client": "%b", "method": "%b", "host": "%b", "target": "%b", "status": %d, '
    b'"bytes": %d, "outcome": "%b", "seconds": %.6f, "version": %b, "referer": "%b", "user_agent": "%b"}\n'
)


def _text(value: bytes | None) -> bytes:
    if value and value.translate(None, _SAFE):
        return _UNSAFE.sub(lambda match: b"\\x%02X" % match[0][0], value)
    return value or b"-"


def _quoted(text: bytes) -> bytes:
    return text.replace(b"\\", b"\\\\").replace(b'"', b'\\"')


class AccessLog:
    def __init__(self, path: Path, form: str, wall: Clock) -> None:
        self._json, self._wall = form == "json", wall
        self._stamp, self._second = b"", 0
        self._lines: list[bytes] = []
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
        client: bytes,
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
        now, fields = self._wall(), request.fields
        if fields.logged is None:
            fields.logged = _text(fields.get(b"referer")), _text(fields.get(b"user-agent"))
        referer, agent = fields.logged
        if self._json:
            host, target = _text(fields.get(b"host")).lower(), normal_path(request.target)
            asked = request.method, _quoted(host), _quoted(target)
            answered = (
                status,
                size,
                outcome.encode(),
                seconds,
                b"null" if version is None else b"%d" % version,
            )
            self._lines.append(
                _JSON % (now, client, *asked, *answered, _quoted(referer), _quoted(agent))
            )
            return
        if (second := int(now)) != self._second:
            moment = time.gmtime(second)
            stamp = time.strftime(f"%d/{_MONTHS[moment.tm_mon - 1]}/%Y:%H:%M:%S +0000", moment)
            self._second, self._stamp = second, stamp.encode()
        target = _text(request.target)
        self._lines.append(
            _COMBINED
            % (
                client,
                self._stamp,
                request.method,
                target,
                request.version,
                status,
                size,
                referer,
                agent,
            )
        )

    async def flush(self) -> None:
        """A reader that stalls holds this up once; then lines gather until it reads again."""
        async with self._turn:
            if self._lines and (self._writing is None or self._writing.done()):
                lines, self._lines = self._lines, []
                self._writing = asyncio.ensure_future(self._write(lines))
                await asyncio.wait([self._writing], timeout=_PATIENCE)

    async def _write(self, lines: list[bytes]) -> None:
        written: Future[None] = Future()
        written.set_running_or_notify_cancel()

        def write() -> None:
            try:
                write_whole(self._file.fileno(), b"".join(lines))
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
