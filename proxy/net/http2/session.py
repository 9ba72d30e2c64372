"""HTTP/2 on one client's connection: its streams, back-pressure, limits and timeouts."""

from __future__ import annotations

import asyncio
import contextlib
import logging
from typing import TYPE_CHECKING, cast

import ngh2
from ngh2 import ErrorCode, NGH2Error

from .. import sockets
from ..heads import BadRequest
from . import guards
from .guards import Allowance, Refusal
from .heads import RequestReader
from .stream import Stream

if TYPE_CHECKING:
    from ..listener import Listener

log = logging.getLogger("freshcache")
PREFACE_START = b"PRI * HTTP/2.0\r\n\r\n"
_PIECE, _PIECES_A_TURN = 64 * 1024, 16
_HEAD = b":method", b"HEAD"
_FAREWELL = b"farewell"
_ROUND_TRIP = 1.0
"""The longest that a shutdown waits for a client's answer to a PING, and for it to close."""
_LINGER = 2.0
_ENDED = ngh2.Connection(ngh2.Role.SERVER)
"""It was never begun, so it refuses all that is asked of it."""


class Session(asyncio.Protocol):
    """Frames are made only as the transport takes them, so a body waits whole and shared."""

    def __init__(self, listener: Listener, address: bytes) -> None:
        self.listener, self.handler, self.limits = listener, listener.handler, listener.limits
        self.address, self.trusted = address, False
        self.protocol = guards.open_protocol(listener.http2, self.limits)
        self.streams: dict[int, Stream] = {}
        self.waiting: set[Stream] = set()
        """Streams whose `write` waits for the client."""
        self.behind = False
        """Whether the transport holds enough."""
        self._reader = RequestReader()
        self._loop = asyncio.get_running_loop()
        now, self._most_resets = listener.clock(), listener.http2.resets
        self._resets = Allowance(self._most_resets, self._most_resets / guards.RESET_PERIOD, now)
        self._overhead = Allowance(
            guards.OVERHEAD + guards.largest_head(self.limits), guards.OVERHEAD_A_SECOND, now
        )
        self._earned = 0
        """Of the bytes received, how many the requests and bodies since the last read account for."""
        self._last_stream = self._last_started = 0
        self._awake = self._mid_frame = self._heard = False
        self._active, self._active_at, self._unsent = False, now, 0
        self._head_since: tuple[int, float] | None = None
        self._closing = False
        self._leaving_at: float | None = None
        """In a shutdown, when the wait for the client began, by the loop's clock."""
        self._accepting = True

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.listener.counts.http2_connections += 1
        if self.listener.admit(self):
            self.wake()
        else:
            message = f"more than {self.limits.connections} connections are open"
            self._refuse(Refusal.CONNECTIONS, message)

    def count(self, refusal: Refusal) -> None:
        self.listener.counts.http2_refusals[refusal] += 1

    def data_received(self, data: bytes) -> None:
        if self._closing:
            return
        self._heard = True
        try:
            self.protocol.receive_data(data)
        except NGH2Error as error:
            refusal = guards.refusal_in(str(error))
            self._refuse(refusal, str(error))
            return
        try:
            self._handle_events()
        except Exception:
            log.exception("internal error")
            self.abort()
        overhead, self._earned = len(data) - self._earned, 0
        if not self._overhead.spend(overhead, self.listener.clock()):
            self._refuse(Refusal.FLOOD, "too many frames that carry no request")
        self.wake()

    def _handle_events(self) -> None:
        """Requests start last, so one that came together with its reset costs the origin nothing."""
        streams, opened = self.streams, []
        for event in self.protocol.events():
            if type(event) is ngh2.RequestReceived:
                opened.append(self._open(event))
            elif type(event) is ngh2.StreamClosed:
                stream = streams.pop(event.stream_id, None)
                if stream is not None:
                    stream.close()
                if stream is None or event.error_code or not stream.answered:
                    self._closed_early(stream, event)
                    if self._closing:
                        return
            else:
                self._handle_rare(event)
                if self._closing:
                    return
        if opened:
            self._active, self._last_started = True, self._last_stream
            self._earned += len(opened) * self.limits.header_size
            self.listener.counts.http2_streams += len(opened)
            for stream in opened:
                stream.start()

    def _open(self, event: ngh2.RequestReceived) -> Stream:
        number, headers, ended = event.stream_id, event.headers, event.end_stream
        self._last_stream = number
        try:
            request = self._reader.read(headers, ended, self.limits)
        except BadRequest as error:
            self.count(Refusal.HEADERS if error.status in (414, 431) else Refusal.MALFORMED)
            stream = Stream(self, number, _HEAD in headers)
            stream.refuse(error)
        else:
            stream = Stream(self, number, request.method == b"HEAD")
            stream.request = request
        if not ended:
            stream.expect_body()
        self.streams[number] = stream
        return stream

    def _closed_early(self, stream: Stream | None, event: ngh2.StreamClosed) -> None:
        """A reset that the client provokes counts like one that it sends."""
        self._last_stream = max(self._last_stream, event.stream_id)
        if stream is not None and stream.was_cut:
            return
        if event.error_code == ErrorCode.PROTOCOL_ERROR:
            self.count(Refusal.MALFORMED)
        if not self._resets.spend(1, self.listener.clock()):
            period = f"{guards.RESET_PERIOD:g} seconds"
            self._refuse(Refusal.RESETS, f"more than {self._most_resets} resets in {period}")

    def _handle_rare(self, event: ngh2.Event) -> None:
        if isinstance(event, ngh2.DataReceived):
            size = len(event.data)
            self._earned += size + min(size, 64)
            if stream := self.streams.get(event.stream_id):
                stream.take(event.data, event.end_stream)
        elif isinstance(event, ngh2.TrailersReceived):
            if stream := self.streams.get(event.stream_id):
                stream.take(b"", True)
        elif isinstance(event, ngh2.PingAcknowledged):
            if event.opaque_data == _FAREWELL and self._leaving_at is not None:
                self._stop_accepting()
        elif isinstance(event, ngh2.ConnectionClosed):
            if event.error_code == ErrorCode.ENHANCE_YOUR_CALM:
                self.count(Refusal.FLOOD)
            elif event.error_code:
                self.count(guards.refusal_in(event.debug_data.decode("latin-1")))
            while rest := self.protocol.data_to_send():
                self.transport.write(rest)
            self._close()

    def wake(self) -> None:
        """There may be frames to send. Those of one turn of the loop go in one write."""
        if not self._awake:
            self._awake = True
            self._loop.call_soon(self._flush)

    def _flush(self) -> None:
        self._awake = False
        if self._closing:
            return
        try:
            self._write()
            self._handle_events()
            if self.waiting:
                self.waiting = {stream for stream in self.waiting if not stream.resume()}
        except Exception:
            log.exception("internal error")
            self.abort()

    def _write(self) -> None:
        protocol = self.protocol
        queued = protocol.queued_body_size()
        for _ in range(_PIECES_A_TURN):
            if self.behind or self.transport.is_closing():
                break
            if data := protocol.data_to_send(_PIECE):
                self.transport.write(data)
            self._mid_frame = len(data) == _PIECE
            if not self._mid_frame:
                break
        else:
            self.wake()
        if sent := queued - protocol.queued_body_size():
            self._active = True
            self._earned += 64 + sent // 8  # the WINDOW_UPDATE frames that answer it

    def reset(self, number: int, code: ErrorCode) -> None:
        """End a stream, after what can be sent of it now: a reset drops the rest."""
        if not self._closing:
            with contextlib.suppress(NGH2Error):  # the library is ending the connection
                self._write()
                self.protocol.reset_stream(number, code)
            self.wake()

    def pause_writing(self) -> None:
        self.behind = True

    def resume_writing(self) -> None:
        self.behind = False
        self.wake()

    def connection_lost(self, exc: Exception | None) -> None:
        self.listener.connections.discard(self)
        self._drop_streams()
        self.protocol = _ENDED  # a fetch may outlive its client, and must not keep the bodies

    def _drop_streams(self) -> None:
        streams, self.streams, self._closing = self.streams, {}, True
        for stream in streams.values():
            stream.close()
        self.waiting.clear()

    def _refuse(self, refusal: Refusal, message: str) -> None:
        if not self._closing:
            self.count(refusal)
            rude = refusal is Refusal.PROTOCOL
            self._end(ErrorCode.PROTOCOL_ERROR if rude else ErrorCode.ENHANCE_YOUR_CALM, message)

    def _end(self, code: ErrorCode, message: str) -> None:
        """Say why, and close. Open streams get no end, so their clients can tell."""
        with contextlib.suppress(NGH2Error):
            self._write()
        if not (self._mid_frame or self.transport.is_closing()):
            self.transport.write(guards.goaway(self._last_started, code, message))
        self._close()

    def _close(self) -> None:
        """Wait for the client to close. It sends frames for as long as it reads, and one that met a
        closed socket, or came after TLS's closure alert, could destroy what it has yet to read."""
        self._drop_streams()
        self._active, self._active_at = False, self.listener.clock()
        if self._leaving_at is not None:
            self._leaving_at = self._loop.time()
        if self.transport.can_write_eof() and not self.transport.is_closing():
            with contextlib.suppress(OSError):
                self.transport.write_eof()

    def abort(self) -> None:
        self._drop_streams()
        sockets.reset(self.transport)

    def close_if_idle(self) -> None:
        """A shutdown, as in RFC 9113 section 6.8: a first GOAWAY stops new requests, and a round trip
        later a second one names the last that is answered. The library ends it after that one."""
        now = self._loop.time()
        if self._leaving_at is None:
            self._leaving_at = now
            if not self._closing:
                with contextlib.suppress(NGH2Error):
                    self.protocol.send_shutdown_notice()
                    self._write()  # or the PING would overtake it
                    self.protocol.ping(_FAREWELL)
                self.wake()
        elif self._closing and sockets.unsent(self.transport):
            self._leaving_at = now
        elif now - self._leaving_at > _ROUND_TRIP:
            if self._closing:
                self._hang_up()
            else:
                self._stop_accepting()

    def _stop_accepting(self) -> None:
        if self._accepting:
            self._accepting = False
            with contextlib.suppress(NGH2Error):
                self.protocol.send_goaway()
            self.wake()

    def _hang_up(self) -> None:
        self.transport.close()  # for TLS's closure alert
        self.transport.abort()

    def watch(self, now: float) -> None:
        """Enforce the timeouts. Only requests and bodies count as activity; a PING does not."""
        unsent = sockets.unsent(self.transport) if self._active or self._unsent else 0
        working = bool(self.streams) and not (unsent or self.behind or self._blocked())
        if self._active or working or unsent != self._unsent:
            self._active, self._active_at, self._unsent = False, now, unsent
        else:
            self._reader.forget()
        idle, limits = now - self._active_at, self.limits
        if self.streams and sockets.failed(self.transport):
            self.abort()
        elif (unsent or self.streams) and idle > limits.idle_timeout:
            self.count(Refusal.TIMEOUT)
            self.abort()
        elif self._closing:
            if not unsent and idle > _LINGER:
                self._hang_up()
        elif self._head_is_late(now) or (not self._last_started and idle > limits.header_timeout):
            self._refuse(Refusal.TIMEOUT, "the request's head took too long")
        elif idle > limits.idle_timeout:
            self._end(ErrorCode.NO_ERROR, "idle")
        else:
            for stream in list(self.streams.values()):
                with contextlib.suppress(NGH2Error):  # it has just closed
                    stream.watch(now)

    def _blocked(self) -> bool:
        """Whether a response waits for the window of the whole connection."""
        try:
            return self.protocol.remote_window_size <= 0 and (
                self.protocol.queued_body_size() > 0
                or any(stream.answered for stream in self.streams.values())
            )
        except NGH2Error:
            return True

    def _head_is_late(self, now: float) -> bool:
        """The library knows a stream from the start of its head, and tells us only at the end."""
        heard, self._heard = self._heard, False
        following = (self._last_stream + 1) | 1
        if self._head_since is not None and self._head_since[0] == following:
            return now - self._head_since[1] > self.limits.header_timeout
        self._head_since = None
        if heard:
            with contextlib.suppress(NGH2Error, ValueError):
                self.protocol.stream_remote_window_size(following)
                self._head_since = following, now
        return False
