"""One client's connection: requests in order, back-pressure both ways, and timeouts."""

from __future__ import annotations

import asyncio
import contextlib
import logging
from collections.abc import Coroutine
from typing import TYPE_CHECKING, Any, Protocol, cast

from . import sockets, wire
from .framing import Framing, Malformed, UntilClose
from .heads import Refused, check_start, read_request, request_framing
from .request import Request
from .upload import Upload

if TYPE_CHECKING:
    from .listener import Listener

log = logging.getLogger("freshcache")
Work = Coroutine[Any, Any, None]
_READ_AHEAD = 64 * 1024
_LINGER, _LONGEST_LINGER = 2.0, 30.0


class Handler(Protocol):
    def hit(self, client: Connection, request: Request) -> bool:
        """Answer a plain keep-alive GET from a fresh copy, or do nothing and return False."""

    def handle(self, client: Connection, request: Request) -> Work | None:
        """Answer any request: at once, or by the work that is returned."""

    def refused(self, client: Connection, status: int) -> None:
        """Note a request that could not be read."""


class Connection(asyncio.Protocol):
    """A request is read only once the one before it is answered and the client is taking that."""

    def __init__(self, listener: Listener) -> None:
        self.listener = listener
        self.handler = listener.handler
        self.limits = listener.limits
        self.address = ""
        self.trusted = False
        """Whether the client is a proxy whose forwarding headers are believed."""
        self.replying = False
        """Whether part of the current reply has been sent."""
        self.upload: Upload | None = None
        """The body that is still arriving."""
        self.tunnel = False
        self._framing: Framing | None = None
        self._unread = b""
        self._active = True
        self._active_at = listener.clock()
        self._head_since: float | None = self._active_at
        self._unsent = 0
        self._request: Request | None = None
        self._task: asyncio.Task[None] | None = None
        self._writable: asyncio.Event | None = None
        """Set while the client is behind."""
        self._reading = True
        self._client_done = False
        self._closing_since: float | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.write = self.transport.write
        self.address = (transport.get_extra_info("peername") or ("",))[0].removeprefix("::ffff:")
        if not self.listener.admit(self):
            self._refuse(Refused(503, f"more than {self.limits.connections} connections are open"))

    @property
    def _free(self) -> bool:
        return self._task is None and self._writable is None and self._closing_since is None

    def data_received(self, data: bytes) -> None:
        self._active = True
        data, at, self._unread = self._unread + data, 0, b""
        try:
            while at < len(data) and self._closing_since is None:
                if self._framing is not None:
                    at = self._take_body(self._framing, data, at)
                elif not self._free:
                    break
                elif data[at] in b"\r\n":
                    at += 1
                elif (end := data.find(b"\r\n\r\n", at) + 4) > 3:
                    head, at = data[at:end], end
                    self._begin(read_request(head, self.limits))
                else:
                    check_start(data[at:], self.limits)
                    break
        except Refused as refused:
            self._refuse(refused)
        except Exception:
            log.exception("internal error")
            self.abort()
        if at < len(data) and self._closing_since is None:
            self._unread = data[at:]
        if not self._reading:
            self.flow()
        elif not self._wants_data:
            # TLS that is paused inside its read forgets a closure alert that came with the data.
            asyncio.get_running_loop().call_soon(self.flow)
        if self._task is not None and sockets.failed(self.transport):
            asyncio.get_running_loop().call_soon(self.abort)  # not from inside TLS's read

    def _take_body(self, framing: Framing, data: bytes, at: int) -> int:
        assert self.upload is not None
        try:
            piece, at = framing.take(data, at)
        except Malformed as error:
            raise Refused(400, f"malformed request: {error}") from None
        if piece:
            self.upload.feed(piece)
        if framing.done:
            self.upload.finish()
            self.upload = self._framing = None
        return at

    def _begin(self, request: Request) -> None:
        self._head_since = None
        if request.shape.plain:
            if request.keep_alive and request.method == b"GET" and self.handler.hit(self, request):
                return
        elif framing := request_framing(request):
            self._framing = framing
        elif request.wants_websocket:
            self._framing, self.tunnel, request.keep_alive = UntilClose(), True, False
        if self._framing is not None:
            request.body = self.upload = Upload(self.flow)
        self._request, self.replying = request, False
        if work := self.handler.handle(self, request):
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

    def interim(self, request: Request, head: bytes) -> None:
        """Pass on a 1xx reply, unless the client cannot know it or is not keeping up."""
        if request is self._request and not (request.old or self.replying or self._writable):
            self.write(head)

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
            self._close()

    def _next(self) -> None:
        if self._free and self._unread:
            self.data_received(b"")
        if self._client_done and (self._free or (self.upload and not self.tunnel)):
            self._close()

    def _refuse(self, refused: Refused) -> None:
        task, self._task = self._task, None
        if task is not None:  # it is this request's body that is broken
            task.cancel()
            if self.replying:
                self.abort()
                return
        self.handler.refused(self, refused.status)
        self.write(wire.refusal(refused.status, str(refused), self.listener.wall()))
        self._close()

    @property
    def _wants_data(self) -> bool:
        ahead = len(self._unread) > _READ_AHEAD and not self._free
        return self._closing_since is not None or not (ahead or (self.upload and self.upload.full))

    def flow(self) -> None:
        reading = self._wants_data
        if reading != self._reading and not self.transport.is_closing():
            self._reading = reading
            (self.transport.resume_reading if reading else self.transport.pause_reading)()

    def pause_writing(self) -> None:
        self._writable = asyncio.Event()

    def resume_writing(self) -> None:
        writable, self._writable, self._active = self._writable, None, True
        if writable is not None:
            writable.set()
        asyncio.get_running_loop().call_soon(self._next)  # not from inside the transport's write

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
        elif self.upload is not None or self._closing_since is not None:
            return False
        return not self._free and self.transport.can_write_eof()

    def connection_lost(self, exc: Exception | None) -> None:
        self.listener.connections.discard(self)
        task, self._task = self._task, None
        if task is not None:
            task.cancel()
        self._closing_since = 0.0
        self.upload = self._request = None  # these refer back to us

    def _close(self) -> None:
        """Send what is left, then wait for the client to close: closing with input unread would
        reset the connection and could destroy the reply. TLS waits so by itself."""
        self._closing_since, self._unread = self.listener.clock(), b""
        if self.transport.is_closing():
            return
        self.flow()
        if self._client_done or not self.transport.can_write_eof():
            self.transport.close()
        else:
            with contextlib.suppress(OSError):  # it has been reset, as the next read will show
                self.transport.write_eof()

    def abort(self) -> None:
        """Reset the connection, which tells even an HTTP/1.0 client that its reply is cut short."""
        self._closing_since = 0.0
        sockets.reset(self.transport)

    def cut_short(self, request: Request, framed: bool) -> None:
        """End a reply early. With `framed` the client can tell from a plain close."""
        request.keep_alive = False
        if not framed:
            self.abort()

    def close_if_idle(self) -> None:
        """For a shutdown, which does not wait for clients to close."""
        if self._free and not self._unread:
            self._close()
        if self._closing_since is not None and not sockets.unsent(self.transport):
            self.transport.abort()

    def watch(self, now: float) -> None:
        """Enforce the timeouts. Called about once a second, so that requests set no timers."""
        unsent = sockets.unsent(self.transport) if self._active or self._unsent else 0
        if self._active or unsent != self._unsent:
            self._active, self._active_at, self._unsent = False, now, unsent
        idle = now - self._active_at
        if unsent:
            if idle > self.limits.idle_timeout:
                self.abort()
        elif self._closing_since is not None:
            if idle > _LINGER or now - self._closing_since > _LONGEST_LINGER:
                self.transport.abort()
        elif self._task is not None:
            stalled = self.upload and self.upload.wanted and not self.tunnel
            if sockets.failed(self.transport):
                self.abort()  # reset within a TLS record, of which `data_received` hears nothing
            elif self._client_done and self.replying and idle > _LINGER:
                self.abort()  # a quiet stream whose client has most likely gone
            elif stalled and idle > self.limits.idle_timeout:
                self._refuse(Refused(408, "the request's body stalled"))
        elif self._unread or self._head_since is not None:
            self._watch_head(now)
        elif idle > self.limits.idle_timeout:
            self._close()

    def _watch_head(self, now: float) -> None:
        if self._head_since is None:
            self._head_since = now
        elif now - self._head_since > self.limits.header_timeout:
            if self._unread:
                self._refuse(Refused(408, "the request's head took too long"))
            else:
                self._close()
