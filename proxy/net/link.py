"""One connection to the origin."""

from __future__ import annotations

import asyncio
from typing import TYPE_CHECKING, cast

from .response import Response
from .upload import Upload

if TYPE_CHECKING:
    from .origin import Origin


class Link(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self.response: Response | None = None
        self.idle_since = 0.0
        self._reading = True
        self._writable = asyncio.Event()
        self._writable.set()
        self._sending: asyncio.Task[None] | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        if self.response is None:
            self.transport.abort()  # nothing was asked
        else:
            self.response.feed(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.origin.idle.pop(self, None)
        if self.response is not None:
            self.response.ended(cleanly=exc is None)

    def pause_writing(self) -> None:
        self._writable.clear()

    def resume_writing(self) -> None:
        self._writable.set()

    def set_reading(self, reading: bool) -> None:
        if reading != self._reading and not self.transport.is_closing():
            self._reading = reading
            (self.transport.resume_reading if reading else self.transport.pause_reading)()

    def begin(self, head: bytes, bodiless: bool, upgrading: bool) -> Response:
        response = self.response = Response(self, bodiless, upgrading)
        if self.transport.is_closing():
            response.ended(cleanly=False)
        else:
            self.transport.write(head)
        return response

    def send(self, body: Upload, chunked: bool) -> None:
        """Copy an upload, or the client's side of a WebSocket, in the background."""
        self._sending = asyncio.create_task(self._copy(body, chunked))

    async def _copy(self, body: Upload, chunked: bool) -> None:
        response, origin = self.response, self.origin
        while response is not None:
            if not response.status:
                origin.stop_timer(
                    response
                )  # the origin's time does not run while the client is slow
            piece = await body.read()
            if self.transport.is_closing():
                return
            if not response.status:
                origin.start_timer(response)
            self.transport.write(b"%x\r\n%b\r\n" % (len(piece), piece) if chunked else piece)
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
        if reusable and self.origin.take_back(self):
            self.set_reading(True)
        else:
            self.transport.abort()
