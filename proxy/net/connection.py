"""One client's connection: requests in order, back-pressure both ways, and timeouts."""

from __future__ import annotations

import asyncio
import logging
import socket
import struct
from collections import deque
from collections.abc import Coroutine
from typing import TYPE_CHECKING, Any, Protocol, cast

from httptools import HttpParserError, HttpParserUpgrade

from . import wire
from .parser import Refused, RequestReader
from .request import Request, Shape

if TYPE_CHECKING:
    from .listener import Listener

log = logging.getLogger("freshcache")
Work = Coroutine[Any, Any, None]
_PIPELINE = 32
_LINGER = 2.0


class Handler(Protocol):
    def hit(self, client: Connection, shape: Shape, target: bytes, values: list[bytes]) -> bool:
        """Answer a plain keep-alive GET from a fresh copy, or do nothing and return False."""

    def handle(self, client: Connection, request: Request) -> Work | None:
        """Answer any request: at once, or by the work that is returned."""

    def refused(self, client: Connection, status: int) -> None:
        """Note a request that could not be read."""


class Connection(RequestReader, asyncio.Protocol):
    __slots__ = (
        "_active",
        "_active_at",
        "_client_done",
        "_deaf",
        "_free",
        "_head_since",
        "_linger_until",
        "_reading",
        "_request",
        "_task",
        "_unsent",
        "_waiting",
        "_writable",
        "address",
        "handler",
        "listener",
        "replying",
        "transport",
        "trusted",
        "write",
    )

    def __init__(self, listener: Listener) -> None:
        super().__init__(listener.limits)
        self.listener = listener
        self.handler = listener.handler
        self.address = ""
        self.trusted = False
        """Whether the client is a proxy whose forwarding headers are believed."""
        self.replying = False
        """Whether part of the current reply has been sent."""
        self._active = True
        self._active_at = listener.clock()
        self._head_since: float | None = self._active_at
        self._unsent = 0
        self._free = True
        """No reply is under way or waiting, and the client is taking what it is sent."""
        self._request: Request | None = None
        self._task: asyncio.Task[None] | None = None
        self._waiting: deque[Request | Refused] | None = None
        self._writable: asyncio.Event | None = None
        self._reading = True
        self._deaf = False
        self._client_done = False
        self._linger_until: float | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.write = self.transport.write
        self.address = (transport.get_extra_info("peername") or ("",))[0].removeprefix("::ffff:")
        if not self.listener.admit(self):
            self._refuse(Refused(503, f"more than {self.limits.connections} connections are open"))

    def data_received(self, data: bytes) -> None:
        self._active = True
        try:
            while data and not self._deaf:
                if self.tunnel and self.upload:
                    self.upload.feed(data)
                    break
                self.unparsed += len(data)
                try:
                    self.parser.feed_data(data)
                except (HttpParserError, HttpParserUpgrade) as error:
                    data = self.recover(data, error)
                    continue
                if self.unparsed:
                    self.unfinished(data)
                break
        except Refused as refused:
            self._refuse(refused)
        except Exception:
            log.exception("internal error")
            self.abort()
        if not self._free:
            self.flow()

    def take_plain(self, shape: Shape, target: bytes, values: list[bytes]) -> bool:
        self._head_since = None
        return self._free and self.handler.hit(self, shape, target, values)

    def take(self, request: Request | Refused) -> None:
        self._head_since = None
        if self._free:
            self._begin(request)
        elif self._linger_until is None:
            if self._waiting is None:
                self._waiting = deque()
            self._waiting.append(request)

    def _begin(self, request: Request | Refused) -> None:
        if isinstance(request, Refused):
            self.handler.refused(self, request.status)
            self.write(wire.refusal(request.status, str(request), self.listener.clock()))
            self._close(linger=True)
            return
        self._request, self.replying = request, False
        if work := self.handler.handle(self, request):
            self._free = False
            self._task = asyncio.ensure_future(work)
            self._task.add_done_callback(self._finished)
        else:
            self._end()

    def ending(self, request: Request) -> bytes:
        """The end of a reply's head. It settles whether the connection stays open."""
        self.replying = True
        if self.listener.draining or (request.body is not None and not request.body.complete):
            request.keep_alive = False
        return wire.KEEP_ALIVE if request.keep_alive else wire.CLOSE

    def _finished(self, task: asyncio.Task[None]) -> None:
        if task is not self._task:
            return
        self._task, self._active = None, True
        if task.cancelled() or task.exception():
            if not task.cancelled():
                log.error("internal error", exc_info=task.exception())
            self.abort()
            return
        self._end()
        self._next()

    def _end(self) -> None:
        request, self._request = self._request, None
        if request is not None and not request.keep_alive:
            self._close(linger=self.upload is not None or bool(self._waiting))

    def _next(self) -> None:
        while self._task is None and self._writable is None and self._linger_until is None:
            if not self._waiting:
                self._free, self._waiting = True, None
                if self._client_done:
                    self._close(linger=False)
                break
            self._begin(self._waiting.popleft())
        self.flow()

    def _refuse(self, refused: Refused) -> None:
        self._deaf = True
        if self.upload is not None and self._waiting:
            self._waiting.pop()  # the broken body belongs to the last request in line
        elif self.upload is not None and self._task is not None:
            if self.replying:
                self.abort()
                return
            task, self._task = self._task, None
            task.cancel()
            self._free = True
        self.take(refused)

    def flow(self) -> None:
        crowded = (self.upload and self.upload.full) or len(self._waiting or ()) > _PIPELINE
        reading = self._deaf or not crowded
        if reading != self._reading and not self.transport.is_closing():
            self._reading = reading
            (self.transport.resume_reading if reading else self.transport.pause_reading)()

    def pause_writing(self) -> None:
        self._free, self._writable = False, asyncio.Event()

    def resume_writing(self) -> None:
        writable, self._writable, self._active = self._writable, None, True
        if writable is not None:
            writable.set()
        if self._request is None:
            self._next()

    async def send(self, data: bytes) -> None:
        """Write, then wait until the client is ready for more."""
        if self.transport.is_closing():
            raise asyncio.CancelledError
        self._active = True
        self.write(data)
        if self._writable is not None:
            await self._writable.wait()

    def eof_received(self) -> bool:
        # A client may finish sending and still wait for its replies.
        self._client_done = True
        if self.tunnel and self.upload:
            self.upload.finish()
        elif self.upload is not None or self._linger_until is not None:
            return False
        return not self._free and self.transport.can_write_eof()

    def connection_lost(self, exc: Exception | None) -> None:
        self.listener.connections.discard(self)
        task, self._task = self._task, None
        if task is not None:
            task.cancel()
        self._deaf, self._free, self._linger_until = True, False, 0.0
        self.parser = self.upload = self._request = self._waiting = None  # these refer back to us

    def _close(self, linger: bool) -> None:
        """Closing with input unread would reset the connection and could destroy the reply."""
        self._deaf, self._free, self._waiting = True, False, None
        self._linger_until = self.listener.clock() + _LINGER
        if self._client_done or not linger:
            self.transport.close()
        elif not self.transport.is_closing():
            self.flow()
            if self.transport.can_write_eof():
                self.transport.write_eof()

    def abort(self) -> None:
        """Reset the connection, which tells even an HTTP/1.0 client that its reply is cut short."""
        self._deaf, self._free, self._linger_until = True, False, 0.0
        if not self.transport.is_closing() and (sock := self.transport.get_extra_info("socket")):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.transport.abort()

    def cut_short(self, request: Request, framed: bool) -> None:
        """End a reply early. With `framed` the client can tell from a plain close."""
        request.keep_alive = False
        if not framed:
            self.abort()

    def close_if_idle(self) -> None:
        if self._free and not self.unparsed:
            self._close(linger=False)

    def watch(self, now: float) -> None:
        """Enforce the timeouts. Called about once a second, so that requests set no timers."""
        unsent = self.transport.get_write_buffer_size()
        if self._active or unsent != self._unsent:
            self._active, self._active_at, self._unsent = False, now, unsent
        idle = now - self._active_at
        if unsent:
            if idle > self.limits.idle_timeout:
                self.abort()
        elif self._linger_until is not None:
            if now > self._linger_until:
                self.transport.close()
        elif self._task is not None:
            if self._client_done and self.replying and idle > _LINGER:
                self.abort()  # a quiet stream whose client has most likely gone
            elif (
                self.upload
                and self.upload.wanted
                and not self.tunnel
                and idle > self.limits.idle_timeout
            ):
                self._refuse(Refused(408, "the request's body stalled"))
        elif self.unparsed or self.url or self._head_since is not None:
            self._watch_head(now)
        elif idle > self.limits.idle_timeout:
            self._close(linger=False)

    def _watch_head(self, now: float) -> None:
        if self._head_since is None:
            self._head_since = now
        elif now - self._head_since > self.limits.header_timeout:
            if self.unparsed or self.url:
                self._refuse(Refused(408, "the request's head took too long"))
            else:
                self._close(linger=False)
