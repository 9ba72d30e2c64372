"""A reply from the origin as it arrives."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from typing import TYPE_CHECKING

from ..rules.fields import Headers, serialize
from ..rules.forwarding import from_origin, hop_by_hop
from ..rules.sharing import is_stream
from ..rules.tags import PRIVATE_TAG_HEADERS
from .framing import Framing, Malformed, UntilClose
from .heads import END_OF_REPLY_HEAD, ReplyHead

if TYPE_CHECKING:
    from .link import Link

Interim = Callable[[bytes], None]
"""Is given the head of each 1xx reply, ready to be sent on."""
_HIGH_WATER = 256 * 1024
_MOST_INTERIM = 1000
_NOT_IN_INTERIM = PRIVATE_TAG_HEADERS | {b"content-length"}


class OriginError(Exception):
    """No usable reply came. The message is for the log, and `kind` for clients and metrics."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = kind
        self.status = 504 if kind == "timeout" else 502


class Response:
    """Always close it."""

    status = 0
    reason = b""
    length: int | None = None
    headers: Headers
    arrived = False
    """Whether the body is all here, so that the next `read` returns the rest without waiting."""
    begun = False
    """Whether any byte of it has come."""
    _failure: tuple[str, str] | None = None
    _waiter: asyncio.Future[None] | None = None
    _framing: Framing | None = None
    _head = b""
    _buffered = _interims = 0
    _endless = _reusable = False

    def __init__(
        self, link: Link, bodiless: bool, upgrading: bool, interim: Interim | None
    ) -> None:
        self.link: Link | None = link
        self._origin = link.origin
        self._bodiless = bodiless
        self._upgrading = upgrading
        self._interim = interim
        self._pieces: list[bytes] = []
        self._asked_at = link.origin.clock()

    @property
    def seconds(self) -> float:
        """How long ago the request was sent."""
        return self._origin.clock() - self._asked_at

    def feed(self, data: bytes) -> None:
        self.begun, at = True, 0
        try:
            if self._framing is None:
                data, at = self._take_head(data)
            if self._framing is not None:
                piece, at = self._framing.take(data, at)
                if piece:
                    self._pieces.append(piece)
                    self._buffered += len(piece) + 64
                self.arrived = self._framing.done
        except Malformed as error:
            self.fail("bad-reply", str(error))
        if self.arrived:
            # What follows a whole reply is dropped with its connection (RFC 9112 section 6.3).
            self._reusable = self._reusable and at == len(data)
            self._release()
        elif self._buffered > _HIGH_WATER and self.link:
            self.link.set_reading(False)
        if self.arrived or self._pieces or not self._head:
            self._wake()

    def _take_head(self, data: bytes) -> tuple[bytes, int]:
        """Returns all that is unread, and where the body begins in it."""
        searched, limit = max(0, len(self._head) - 2), self._origin.limits.reply_header_size
        data, at, self._head = self._head + data, 0, b""
        while self._framing is None:
            found = END_OF_REPLY_HEAD.search(data, max(at, searched))
            if (found.end() if found else len(data)) - at > limit:
                raise Malformed("the head is above limits.reply_header_size")
            if found is None:
                self._head = data[at:]
                if not b"HTTP/1.".startswith(self._head[:7]):
                    raise Malformed("it does not speak HTTP/1")
                break
            self._accept(ReplyHead(data[at : found.end()]))
            at = found.end()
        return data, at

    def _accept(self, head: ReplyHead) -> None:
        headers = head.headers
        if head.status == 101:
            if not self._upgrading:
                raise Malformed("it switched protocols unasked")
            self._framing, self.headers = UntilClose(), headers
        elif head.status < 200:
            self._pass_on(head)
            return
        else:
            self._framing = head.framing(self._bodiless)
            self._reusable = head.stays_open
            self.headers = from_origin(headers, self._origin.wall())
        self.status, self.reason, self.length = head.status, head.reason, head.length
        self._endless = head.status == 101 or is_stream(headers)

    def _pass_on(self, head: ReplyHead) -> None:
        self._interims += 1
        if self._interims > _MOST_INTERIM:
            raise Malformed("it sends 1xx replies without end")
        if head.status == 102:
            self._origin.start_timer(self)
        if head.status != 100 and self._interim:  # we have sent our own 100
            dropped = hop_by_hop(head.headers.get(b"connection")) | _NOT_IN_INTERIM
            lines = serialize(head.headers.without(dropped))
            self._interim(b"HTTP/1.1 %d %b\r\n%b\r\n" % (head.status, head.reason, lines))

    def ended(self, cleanly: bool) -> None:
        """The connection is gone."""
        self._reusable = False
        self.arrived = self.arrived or (cleanly and isinstance(self._framing, UntilClose))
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
        link, self.link, self._interim = self.link, None, None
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
        if not (self._pieces or self.arrived or self._endless):
            self._origin.start_timer(self)
        try:
            while not (self._pieces or self.arrived):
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
