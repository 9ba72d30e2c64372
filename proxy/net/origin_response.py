"""A reply from the origin as it arrives."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from ..jobs import Signal
from ..rules.fields import Headers, serialize
from ..rules.forwarding import from_origin, hop_by_hop
from ..rules.sharing import is_stream
from ..rules.tags import PRIVATE_TAG_HEADERS
from .framing import Framing, Malformed, UntilClose
from .heads import END_OF_REPLY_HEAD, ReplyHead
from .messages import Response

if TYPE_CHECKING:
    from .origin_connection import OriginConnection

Interim = Callable[[Response], None]
_HIGH_WATER = 256 * 1024
_MOST_INTERIM = 1000
_NOT_IN_INTERIM = PRIVATE_TAG_HEADERS | {b"content-length"}


class OriginError(Exception):
    """No usable reply came. The message is for the log, and `kind` for clients and metrics."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = kind


class NotSent(OriginError):
    """No connection could be made, so the server has seen nothing of the request."""


class OriginResponse(Signal):
    """Always close it. Whoever changes it calls `fire` afterward, for the job that is waiting."""

    status = 0
    reason = b""
    length: int | None = None
    headers: Headers
    arrived = False
    """Whether the body is all here, so that `take` returns the rest."""
    begun = False
    """Whether any byte of it has come."""
    _failure: tuple[str, str] | None = None
    seconds = 0.0
    """From sending the request to the end of the head."""
    _framing: Framing | None = None
    _head = b""
    _buffered = _interims = 0
    _reusable = False

    def __init__(
        self, connection: OriginConnection, bodiless: bool, upgrading: bool, interim: Interim | None
    ) -> None:
        self.jobs = []
        self.connection: OriginConnection | None = connection
        self._origin = connection.origin
        self._bodiless = bodiless
        self._upgrading = upgrading
        self._interim = interim
        self._pieces: list[bytes] = []
        self._asked_at = connection.origin.clock()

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
        elif self._buffered > _HIGH_WATER and self.connection:
            self.connection.set_reading(False)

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
        self.seconds = self._origin.clock() - self._asked_at

    def _pass_on(self, head: ReplyHead) -> None:
        self._interims += 1
        if self._interims > _MOST_INTERIM:
            raise Malformed("it sends 1xx replies without end")
        if head.status == 102:
            self._origin.start_timer(self)
        if head.status != 100 and self._interim:  # we have sent our own 100
            dropped = hop_by_hop(head.headers.get(b"connection")) | _NOT_IN_INTERIM
            lines = serialize(head.headers.without(dropped))
            self._interim(Response(head.status, head.reason, lines, b""))

    def ended(self, cleanly: bool) -> None:
        """The connection is gone."""
        self._reusable = False
        self.arrived = self.arrived or (cleanly and isinstance(self._framing, UntilClose))
        self.fail("unreachable", "it closed the connection before the reply was complete")
        self._release()

    def fail(self, kind: str, message: str) -> None:
        if not self.arrived and self._failure is None:
            self._failure = kind, message
            self._release()

    def _release(self) -> None:
        connection, self.connection, self._interim = self.connection, None, None
        if connection is not None:
            connection.release(self._reusable and self.arrived)

    def awaited(self) -> Signal:
        """What to wait for until more of it has come. Raises OriginError if nothing will."""
        if self._failure is not None:
            raise OriginError(*self._failure)
        return self

    def take(self) -> bytes:
        """What has come of the body and was not taken yet."""
        pieces, self._pieces, self._buffered = self._pieces, [], 0
        if self.connection is not None:
            self.connection.set_reading(True)
        return b"".join(pieces)

    async def gather_if_small(self) -> None:
        """Wait for all of a body that is known to be small. Raises OriginError if it is cut short."""
        try:
            while not self.arrived and 0 < (self.length or 0) < _HIGH_WATER > self._buffered:
                self._origin.start_timer(self)
                await self.awaited()
        finally:
            self._origin.stop_timer(self)

    async def read(self) -> bytes:
        """The next piece of the body; empty at its end. Raises OriginError if it is cut short."""
        if not (self._pieces or self.arrived or self.status == 101 or is_stream(self.headers)):
            self._origin.start_timer(self)
        try:
            while not (self._pieces or self.arrived):
                await self.awaited()
        finally:
            self._origin.stop_timer(self)
        return self.take()

    def close(self) -> None:
        if self.connection is not None:
            self.fail("unreachable", "the reply was abandoned")
