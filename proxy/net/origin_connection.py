"""One connection to the origin."""

from __future__ import annotations

import asyncio
import ssl
from typing import TYPE_CHECKING, cast

from . import sockets
from .origin_response import OriginResponse
from .tls import TlsClient
from .upload import Upload

if TYPE_CHECKING:
    from .origin import Origin


class OriginConnection(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, origin: Origin, tls: TlsClient | None) -> None:
        self.origin = origin
        self.response: OriginResponse | None = None
        self.opened_at = self.idle_since = origin.clock()
        self.ready: asyncio.Future[OSError | None] = origin.loop.create_future()
        """Done once requests can be sent, or with what went wrong."""
        self._tls = tls
        self._reading = True
        self._writable = asyncio.Event()
        self._writable.set()
        self._sending: asyncio.Task[None] | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        if self._tls is None:
            self._settle(None)
        else:
            self.data_received(b"")

    def _settle(self, error: OSError | None) -> None:
        if not self.ready.done():
            self.ready.set_result(error)

    def data_received(self, data: bytes) -> None:
        response = self.response
        self._take(data)
        if self.response is not None and sockets.failed(self.transport):
            self.connection_lost(ConnectionResetError())
        elif response is not None:
            response.fire()

    def _take(self, data: bytes) -> None:
        if (tls := self._tls) is not None:
            try:
                data = tls.decrypt(data)
            except ssl.SSLError as error:
                self._settle(error)
                self._lost(cleanly=False)
                return
            if (answer := tls.outgoing()) and not self.transport.is_closing():
                self.transport.write(answer)
            if tls.established:
                self._settle(None)
        if data and self.response is not None:
            self.response.feed(data)
        elif data:
            self._lost(cleanly=False)  # nothing was asked
        if tls is not None and tls.closed:
            self._lost(cleanly=True)

    def eof_received(self) -> None:
        response = self.response
        self._lost(cleanly=self._tls is None)  # RFC 9112 section 9.8
        if response is not None:
            response.fire()

    def connection_lost(self, exc: Exception | None) -> None:
        response = self.response
        if exc is not None and response is not None:
            # An origin that refuses an upload answers and closes, and our next write fails.
            for data in sockets.left_over(self.transport):
                self._take(data)
        self._lost(cleanly=False)
        if response is not None:
            response.fire()

    def _lost(self, cleanly: bool) -> None:
        self._settle(ConnectionResetError("it closed the connection during the TLS handshake"))
        self.origin.closed_on_us(self)
        self.transport.abort()
        if self.response is not None:
            self.response.ended(cleanly)

    def pause_writing(self) -> None:
        self._writable.clear()

    def resume_writing(self) -> None:
        self._writable.set()

    def set_reading(self, reading: bool) -> None:
        if reading != self._reading and not self.transport.is_closing():
            self._reading = reading
            (self.transport.resume_reading if reading else self.transport.pause_reading)()

    def _write(self, data: bytes) -> None:
        if data and not self.transport.is_closing():
            self.transport.write(self._tls.encrypt(data) if self._tls else data)

    def begin(self, request: bytes, response: OriginResponse) -> None:
        self.response = response
        if self.transport.is_closing():
            response.ended(cleanly=False)
        else:
            self.origin.loop.call_soon(self._write, request)  # with the round's other writes

    def send(self, body: Upload) -> None:
        """Copy an upload, or the client's side of a WebSocket, in the background."""
        self._sending = asyncio.create_task(self._copy(body))

    async def _copy(self, body: Upload) -> None:
        response, origin = self.response, self.origin
        while response is not None:
            if not response.status:
                origin.stop_timer(response)  # its time does not run while the client is slow
            piece = await body.read()
            if self.transport.is_closing():
                return
            if not response.status:
                origin.start_timer(response)
            self._write(b"%x\r\n%b\r\n" % (len(piece), piece) if body.chunked else piece)
            if not piece:
                if response.status == 101:
                    self.transport.close()
                return
            await self._writable.wait()

    def release(self, reusable: bool) -> None:
        """The reply has ended or been given up."""
        self.response = None
        sending, self._sending = self._sending, None
        if sending is not None and not sending.done():
            sending.cancel()
            reusable = False
        reusable = reusable and not self.transport.is_closing()
        if reusable and not self.transport.get_write_buffer_size() and self.origin.take_back(self):
            self.set_reading(True)
        else:
            self.transport.abort()
