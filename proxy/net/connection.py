"""HTTP/1 on one client's connection: requests in order, back-pressure both ways, and timeouts."""

from __future__ import annotations

import asyncio
import contextlib
import logging
from typing import TYPE_CHECKING, Any, cast

from ..jobs import Job
from . import sockets
from .framing import Chunked, Framing, Malformed, UntilClose
from .heads import BadRequest, check_start, read_request, request_framing, stays_open
from .http2.session import PREFACE_START, Session
from .messages import Fields, Request, Response
from .upload import Upload

if TYPE_CHECKING:
    from .listener import Listener

log = logging.getLogger("freshcache")
_HEAD = b"HTTP/1.1 %d %b\r\n%b%bConnection: %b\r\n\r\n%b"
_JOIN_UP_TO = 8192
_READ_AHEAD = 64 * 1024
_LINGER, _LONGEST_LINGER = 2.0, 30.0


class Connection(asyncio.Protocol):
    """A request is read only once the one before it is answered and the client is taking that.

    To the handler it is the `Client` of each request in turn.
    """

    def __init__(self, listener: Listener, address: bytes) -> None:
        self.listener = listener
        self.handler = listener.handler
        self.limits = listener.limits
        self.address, self.trusted = address, False
        self.upload: Upload | None = None
        """The body that is still arriving."""
        self._framing: Framing | None = None
        self._unread = self._unwritten = b""
        self._active = True
        self._active_at = listener.clock()
        self._head_since: float | None = self._active_at
        self._unsent = 0
        self._method, self._old, self._keep_alive = b"", False, False
        self._fields: Fields | None = None
        self._job: Job[None] | None = None
        self._parsing = False
        self._replying = self._chunked = self._framed = False
        """Of a response that is sent as it comes: it has begun, and how its end will show."""
        self._writable: asyncio.Event | None = None
        """Set while the client is behind."""
        self._reading = True
        self._client_done = False
        self._closing_since: float | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._soon = asyncio.get_running_loop().call_soon
        tls = transport.get_extra_info("ssl_object")
        if tls is not None and tls.selected_alpn_protocol() == "h2":
            self._hand_over()
        elif not self.listener.admit(self):
            self._refuse(
                BadRequest(503, f"more than {self.limits.connections} connections are open")
            )

    def _hand_over(self) -> Session:
        """The client speaks HTTP/2, so this object's part is over."""
        self.listener.connections.discard(self)
        self.transport.set_protocol(session := Session(self.listener, self.address))
        session.connection_made(self.transport)
        return session

    def _knows_http2(self, data: bytes) -> bool:
        """Whether it opens with HTTP/2's preface. Over TLS only ALPN may choose that."""
        return (
            self.listener.http2.enabled
            and not self._method
            and data.startswith(PREFACE_START)
            and self.transport.get_extra_info("ssl_object") is None
        )

    @property
    def _free(self) -> bool:
        return self._job is None and self._writable is None and self._closing_since is None

    def data_received(self, data: bytes) -> None:
        if self._unread:
            data, self._unread = self._unread + data, b""
        at, size, self._active, self._parsing = 0, len(data), True, True
        try:
            while at < size and self._closing_since is None:
                if self._framing is not None:
                    at = self._take_body(self._framing, data, at)
                elif self._job is not None or self._writable is not None:
                    break
                elif data[at] in b"\r\n":
                    at += 1
                elif (end := data.find(b"\r\n\r\n", at) + 4) > 3:
                    request, at = read_request(data[at:end], self.limits, self._fields), end
                    fields = self._fields = request.fields
                    self._head_since, self._method = None, request.method
                    self._old = old = request.version == b"1.0"
                    self._keep_alive = stays_open(fields.connection, old)
                    if fields.shape.framed or old:
                        at = self._complete(request, data, at)
                    if work := self.handler.receive(self, request):
                        self._job = Job(work, self._finished)
                        self._job.run()
                    elif not self._keep_alive:
                        self._close()
                else:
                    check_start(data[at:], self.limits)
                    break
        except BadRequest as error:
            if self._knows_http2(data):
                self._hand_over().data_received(data)
                return
            self._refuse(error)
        except Malformed as error:
            self._refuse(BadRequest(400, f"malformed request: {error}"))
        except Exception:
            log.exception("internal error")
            self.abort()
        self._parsing = False
        if at < size and self._closing_since is None:
            self._unread = data[at:]
        elif self.upload is None and self._reading:
            return
        if not self._reading:
            self.flow()
        elif not self._wants_data:
            # TLS that is paused inside its read forgets a closure alert that came with the data.
            self._soon(self.flow)
        if self._job is not None and sockets.failed(self.transport):
            self._soon(self.abort)  # not from inside TLS's read

    def _complete(self, request: Request, data: bytes, at: int) -> int:
        """Give a request its body, and an HTTP/1.0 one its host. Returns where the unread begins."""
        get = request.fields.get
        if self._old and get(b"host") is None:
            own = self.transport.get_extra_info("sockname")
            host = b"localhost:%d" % own[1] if isinstance(own, tuple) else b"localhost"
            request.fields = Fields([*request.fields.pairs, (b"Host", host)])
        framing = request_framing(request)
        tunnel = request.method == b"GET" and get(b"upgrade", b"").lower() == b"websocket"
        if framing is None and not tunnel:
            return at
        if framing is None:
            framing, self._keep_alive = UntilClose(), False
        piece, end = framing.take(data, at)
        if framing.done and not isinstance(framing, Chunked):
            request.body = piece
            return end
        self._framing = framing
        request.body = self.upload = Upload(
            self.flow, isinstance(framing, Chunked), isinstance(framing, UntilClose)
        )
        self._feed(framing, piece)
        return end

    def _take_body(self, framing: Framing, data: bytes, at: int) -> int:
        piece, at = framing.take(data, at)
        self._feed(framing, piece)
        return at

    def _feed(self, framing: Framing, piece: bytes) -> None:
        assert self.upload is not None
        if piece:
            self.upload.feed(piece)
        if framing.done:
            self.upload.finish()
            self.upload = self._framing = None

    def interim(self, response: Response) -> None:
        if self._job is not None and not (self._old or self._replying or self._writable):
            self._write(
                b"HTTP/1.1 %d %b\r\n%b\r\n" % (response.status, response.reason, response.fields)
            )

    def send(self, response: Response, notes: bytes) -> None:
        if self.upload is not None:
            self._keep_alive = False
        body = b"" if self._method == b"HEAD" else response.body
        ending = b"keep-alive" if self._keep_alive else b"close"
        if len(body) <= _JOIN_UP_TO and not self._unwritten:
            # Reading a round of requests and then writing their responses is a tenth faster.
            self._unwritten = _HEAD % (
                response.status,
                response.reason,
                response.fields,
                notes,
                ending,
                body,
            )
            self._soon(self._write)
        else:
            self._write(
                _HEAD % (response.status, response.reason, response.fields, notes, ending, b""),
                body,
            )

    def _write(self, *pieces: bytes) -> None:
        """After what `send` has left."""
        first, self._unwritten = self._unwritten, b""
        if self.transport.is_closing():
            return
        if pieces:
            self.transport.writelines((first, *pieces) if first else pieces)
        elif first:
            self.transport.write(first)

    def begin(self, response: Response, notes: bytes, length: int | None) -> None:
        self._replying = True
        self._chunked = length is None and not self._old and response.status != 101
        self._framed = self._chunked or length is not None or response.status == 101
        if response.status == 101:
            self._write(b"HTTP/1.1 101 Switching Protocols\r\n%b%b\r\n" % (response.fields, notes))
            return
        if length is not None:
            notes += b"Content-Length: %d\r\n" % length
        elif self._chunked:
            notes += b"Transfer-Encoding: chunked\r\n"
        else:
            self._keep_alive = False
        self.send(response, notes)

    async def write(self, piece: bytes) -> None:
        if self.transport.is_closing():
            raise asyncio.CancelledError
        self._active = True
        self._write(b"%x\r\n%b\r\n" % (len(piece), piece) if self._chunked else piece)
        if self._writable is not None:
            await self._writable.wait()

    def end(self, whole: bool) -> None:
        if not whole:
            self._keep_alive = False
            if not self._framed:
                self.abort()
        elif self._chunked:
            self._write(b"0\r\n\r\n")

    def _finished(self, job: Job[Any]) -> None:
        if job is not self._job:
            return
        self._job, self._active, self._replying = None, True, False
        if not job.succeeded:
            self.abort()
        elif not self._keep_alive:
            self._close()
        elif not self._parsing and (self._unread or self._client_done):
            self._next()

    def _next(self) -> None:
        if self._free and self._unread:
            self.data_received(b"")
        if self._client_done and (self._free or (self.upload and not self.upload.tunnel)):
            self._close()

    def _refuse(self, error: BadRequest) -> None:
        job, self._job = self._job, None
        if job is not None:  # it is this request's body that is broken
            job.cancel()
            if self._replying:
                self.abort()
                return
        self._method, self._keep_alive = b"", False
        self.handler.refuse(self, error.status, str(error))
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
        self._soon(self._next)  # not from inside the transport's write

    def eof_received(self) -> bool:
        # A client may finish sending and still wait for its replies.
        self._client_done = True
        self._write()
        if self.upload and self.upload.tunnel:
            self.upload.finish()
        elif self.upload is not None or self._closing_since is not None:
            return False
        return not self._free and self.transport.can_write_eof()

    def connection_lost(self, exc: Exception | None) -> None:
        self.listener.connections.discard(self)
        job, self._job = self._job, None
        if job is not None:
            job.cancel()
        self._closing_since = 0.0
        self.upload = None  # it refers back to us

    def _close(self) -> None:
        """Send what is left, then wait for the client to close: closing with input unread would
        reset the connection and could destroy the reply. TLS waits so by itself."""
        self._closing_since, self._unread = self.listener.clock(), b""
        self._write()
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
        self._write()
        sockets.reset(self.transport)

    def close_if_idle(self) -> None:
        """For a shutdown, which does not wait for clients to close."""
        self._keep_alive = False
        if self._free and not self._unread:
            self._close()
        if self._closing_since is not None and not sockets.unsent(self.transport):
            self.transport.abort()

    def watch(self, now: float) -> None:
        """Enforce the timeouts. Called about once a second, so that requests set no timers."""
        unsent = sockets.unsent(self.transport) if self._active or self._unsent else 0
        if self._active or unsent != self._unsent:
            self._active, self._active_at, self._unsent = False, now, unsent
        if idle := now - self._active_at:
            self._fields = None
        if unsent:
            if idle > self.limits.idle_timeout:
                self.abort()
        elif self._closing_since is not None:
            if idle > _LINGER or now - self._closing_since > _LONGEST_LINGER:
                self.transport.abort()
        elif self._job is not None:
            stalled = self.upload and self.upload.wanted and not self.upload.tunnel
            if sockets.failed(self.transport):
                self.abort()  # reset within a TLS record, of which `data_received` hears nothing
            elif self._client_done and self._replying and idle > _LINGER:
                self.abort()  # a quiet stream whose client has most likely gone
            elif stalled and idle > self.limits.idle_timeout:
                self._refuse(BadRequest(408, "the request's body stalled"))
        elif self._unread or self._head_since is not None:
            self._watch_head(now)
        elif idle > self.limits.idle_timeout:
            self._close()

    def _watch_head(self, now: float) -> None:
        if self._head_since is None:
            self._head_since = now
        elif now - self._head_since > self.limits.header_timeout:
            if self._unread:
                self._refuse(BadRequest(408, "the request's head took too long"))
            else:
                self._close()
