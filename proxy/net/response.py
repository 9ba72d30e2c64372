"""A reply from the origin as it arrives, parsed by httptools."""

from __future__ import annotations

import asyncio
import re
from typing import TYPE_CHECKING, Any

from httptools import HttpParserError, HttpParserUpgrade, HttpResponseParser

from ..rules.fields import Headers, Pair
from ..rules.forwarding import from_origin
from ..rules.sharing import is_stream

if TYPE_CHECKING:
    from .link import Link

_HIGH_WATER = 256 * 1024
_MOST_HEADERS = 1000
_COMPRESSED = re.compile(rb"gzip|deflate|compress|,", re.IGNORECASE)
"""We offer no transfer coding but chunked. Under any other name a body ends with its connection."""


class OriginError(Exception):
    """No usable reply came. The message is for the log, and `kind` for clients and metrics."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = kind
        self.status = 504 if kind == "timeout" else 502


class Response:
    """Always close it. The `on_*` methods are the parser's callbacks."""

    status = 0
    reason = b""
    length: int | None = None
    headers: Headers
    arrived = False
    """Whether the body is all here, so that the next `read` returns the rest without waiting."""
    received = 0
    """Bytes that have come; once the head is complete, only those since the last piece of body."""
    _failure: tuple[str, str] | None = None
    _waiter: asyncio.Future[None] | None = None
    _buffered = 0
    _until_close = _endless = _reusable = False

    def __init__(self, link: Link, bodiless: bool, upgrading: bool) -> None:
        self.link: Link | None = link
        self._origin = link.origin
        self._bodiless = bodiless
        self._upgrading = upgrading
        self._lines: list[Pair] = []
        self._pieces: list[bytes] = []
        self._parser: Any = HttpResponseParser(self)
        self._parser.set_dangerous_leniencies(
            lenient_optional_cr_before_lf=True, lenient_spaces_after_chunk_size=True
        )

    def on_status(self, piece: bytes) -> None:
        self.reason += piece

    def on_header(self, name: bytes, value: bytes) -> None:
        self._lines.append((name, value.rstrip(b" \t")))

    def on_message_begin(self) -> None:
        if self.arrived:
            raise OriginError("bad-reply", "more came than was announced")

    def on_headers_complete(self) -> None:
        status, lines, self._lines = self._parser.get_status_code(), self._lines, []
        if 100 <= status < 200 and not (status == 101 and self._upgrading):
            self.reason = b""  # an interim reply; the real one follows
            return
        if status < 100 or len(lines) > _MOST_HEADERS or b"\0" in self.reason:
            raise OriginError("bad-reply", "the head is malformed or has too many lines")
        sent = Headers(lines)
        coding, length = sent.get(b"transfer-encoding"), sent.get(b"content-length")
        if coding and _COMPRESSED.search(coding):
            raise OriginError("bad-reply", "the body has a transfer coding that was not offered")
        if (
            self.received
            > self._origin.limits.reply_header_size
            < sum(len(value) for _, value in lines)
        ):
            raise OriginError("bad-reply", "the head is above limits.reply_header_size")
        self.status, self.received = status, 0
        self.length = None if length is None else int(length)
        self._until_close = length is None and (coding or b"").lower() != b"chunked"
        self._endless = status == 101 or is_stream(sent)
        self._reusable = self._parser.should_keep_alive() and status != 101
        self.headers = sent if status == 101 else from_origin(sent, self._origin.clock())
        self.arrived = self._bodiless

    def on_body(self, piece: bytes) -> None:
        if self.arrived:
            raise OriginError("bad-reply", "a body came where none belongs")
        self._pieces.append(piece)
        self._buffered += len(piece) + 64
        self.received = 0

    def on_message_complete(self) -> None:
        self.arrived = self.status > 101

    def feed(self, data: bytes) -> None:
        self.received += len(data)
        try:
            if self.status == 101:
                self.on_body(data)
            else:
                self._parser.feed_data(data)
            if self.received > self._origin.limits.reply_header_size:
                self.fail("bad-reply", "the head is above limits.reply_header_size")
        except HttpParserUpgrade as upgrade:
            if self.status != 101:
                self.fail("bad-reply", "it switched protocols unasked")
            elif rest := data[upgrade.args[0] :]:
                self.on_body(rest)
        except HttpParserError as error:
            # What follows a whole reply is dropped with its connection (RFC 9112 section 6.3).
            self._reusable = False
            self.fail("bad-reply", str(error.__context__ or error))
        if self.arrived:
            self._release()
        elif self._buffered > _HIGH_WATER and self.link:
            self.link.set_reading(False)
        self._wake()

    def ended(self, cleanly: bool) -> None:
        """The connection is gone."""
        self._reusable = False
        self.arrived = self.arrived or (cleanly and self._until_close)
        self.fail("unreachable", "it closed the connection before the reply was complete")
        self._release()
        self._wake()

    def fail(self, kind: str, message: str) -> None:
        if not self.arrived and self._failure is None:
            self._failure = kind, message
            self._release()
            self._wake()

    def _wake(self) -> None:
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)

    def _release(self) -> None:
        link, self.link, self._parser = self.link, None, None
        if link is not None:
            link.release(self._reusable and self.arrived)

    def _next(self) -> asyncio.Future[None]:
        if self._failure is not None:
            raise OriginError(*self._failure)
        self._waiter = self._origin.loop.create_future()
        return self._waiter

    async def head(self) -> None:
        while not self.status:
            await self._next()

    async def read(self) -> bytes:
        """The next piece of the body; empty at its end. Raises OriginError if it is cut short."""
        while not (self._pieces or self.arrived):
            if not self._endless:
                self._origin.start_timer(self)
            try:
                await self._next()
            finally:
                self._origin.stop_timer(self)
        pieces, self._pieces, self._buffered = self._pieces, [], 0
        if self.link is not None:
            self.link.set_reading(True)
        return b"".join(pieces)

    def close(self) -> None:
        if self.link is not None:
            self.fail("unreachable", "the reply was abandoned")
