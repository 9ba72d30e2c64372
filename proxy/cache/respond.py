"""Writes replies to clients, and records each one once."""

import contextlib
import time
from collections.abc import Awaitable, Callable

from ..access_log import AccessLog
from ..net import wire
from ..net.connection import Connection
from ..net.request import Request
from ..net.response import OriginError, Response
from ..rules import conditional
from ..rules.codings import accepts
from ..rules.fields import Headers, serialize
from ..rules.forwarding import VIA
from ..rules.tags import PRIVATE_TAG_HEADERS
from .copies import Copy, parse_lines
from .core import Cache
from .forms import Form, choose
from .tally import Outcome
from .visit import Visit

_ASKS_FOR_LESS = conditional.CONDITIONS | {b"range"}
_NOT_RELAYED = PRIVATE_TAG_HEADERS | {b"content-length"}
_STATUS = b"Cache-Status: freshcache; %b\r\n"


class Responder:
    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self.access_log: AccessLog | None = None

    def own(
        self,
        client: Connection,
        request: Request,
        status: int,
        message: str,
        outcome: Outcome,
        detail: str,
        kind: bytes = b"text/plain",
    ) -> None:
        """A reply that the proxy makes up."""
        body = message.encode() + b"\n"
        head = wire.own_head(status, len(body), detail, self._cache.wall(), kind)
        self._write(
            client, head + client.ending(request), b"" if request.method == b"HEAD" else body
        )
        self.record(client, request, outcome, status, len(body), time.perf_counter())

    def error(self, visit: Visit, error: OriginError, forward: str) -> None:
        messages = {"timeout": "did not answer in time", "unreachable": "cannot be reached"}
        message = "the origin " + messages.get(error.kind, "sent a reply that is not valid")
        detail = f"fwd={forward}; detail={error.kind}"
        self.own(visit.client, visit.request, error.status, message, Outcome.ERROR, detail)

    def copy(
        self,
        visit: Visit,
        copy: Copy,
        age: float | None,
        outcome: Outcome,
        status: str,
        version: int | None = None,
    ) -> None:
        """A complete copy, or the 304 or the range that the request asks for in its place."""
        request, code = visit.request, copy.status
        form, divisible = _form(visit, copy)
        head = form.head
        body: bytes | memoryview = form.body
        if 200 <= code < 300 and not _ASKS_FOR_LESS.isdisjoint(request.shape.places):
            headers, length = Headers(parse_lines(head.partition(b"\r\n")[2])), len(body)
            if conditional.not_modified(request.get, headers):
                code, head, body = 304, _not_modified(headers), b""
            elif (
                code == 200
                and divisible
                and request.method == b"GET"
                and (part := conditional.byte_range(request.get, headers, length)) is not None
            ):
                code, body = 206 if part else 416, memoryview(body)[part.start : part.stop]
                head = _partial(headers, part, length)
        if request.method == b"HEAD":
            body = b""
        if age is not None:
            head += b"Age: %d\r\n" % age
        self._write(
            visit.client, head + _STATUS % status.encode() + visit.client.ending(request), body
        )
        self.visited(visit, outcome, code, len(body), version)

    async def relay(
        self,
        visit: Visit,
        response: Response,
        outcome: Outcome,
        status: str,
        conditions: bool = False,
    ) -> None:
        """A reply for this client alone. With `conditions`, the origin has not seen the client's."""
        headers, code = response.headers, response.status
        try:
            if conditions and code == 200 and conditional.not_modified(visit.request.get, headers):
                code, head = 304, _not_modified(headers)
            else:
                head = b"HTTP/1.1 %d %b\r\n%b" % (
                    code,
                    response.reason,
                    serialize(headers.without(_NOT_RELAYED)),
                )
            await self.stream(
                visit, code, head, response.length, response.read, outcome, status, response.arrived
            )
        finally:
            response.close()

    async def tunnel(self, visit: Visit, response: Response) -> None:
        """Pass on a 101, and then the origin's side of the WebSocket."""
        client, lines = visit.client, serialize([*response.headers.pairs, VIA])
        client.replying = True
        self.visited(visit, Outcome.PASS, 101, 0)
        await client.send(
            b"HTTP/1.1 101 Switching Protocols\r\n%b%b\r\n" % (lines, _STATUS % b"fwd=bypass")
        )
        with contextlib.suppress(OriginError):
            while piece := await response.read():
                await client.send(piece)

    async def stream(
        self,
        visit: Visit,
        code: int,
        head: bytes,
        length: int | None,
        read: Callable[[], Awaitable[bytes]],
        outcome: Outcome,
        status: str,
        arrived: bool = False,
    ) -> None:
        """Send a body as it comes. `read` raises OriginError if it is cut short."""
        client, request = visit.client, visit.request
        bodiless = code in (204, 304) or request.method == b"HEAD"
        chunked = length is None and not bodiless and not request.old
        if length is not None and code not in (204, 304):
            head += b"Content-Length: %d\r\n" % length
        elif chunked:
            head += b"Transfer-Encoding: chunked\r\n"
        elif not bodiless:
            request.keep_alive = False
        head += _STATUS % status.encode() + client.ending(request)
        seconds, size = time.perf_counter() - visit.began, 0
        try:
            if not arrived:
                await client.send(head)
                head = b""
            while not bodiless and (piece := await read()):
                size += len(piece)
                await client.send(
                    b"%b%x\r\n%b\r\n" % (head, len(piece), piece) if chunked else head + piece
                )
                head = b""
            if head or chunked:
                await client.send(head + b"0\r\n\r\n" if chunked else head)
        except OriginError:
            outcome = Outcome.ERROR
            client.cut_short(request, framed=chunked or length is not None)
        finally:
            self.visited(visit, outcome, code, size, None, seconds)

    @staticmethod
    def _write(client: Connection, head: bytes, body: bytes | memoryview) -> None:
        if not client.transport.is_closing():
            client.transport.writelines((head, body))

    def visited(
        self,
        visit: Visit,
        outcome: Outcome,
        status: int,
        size: int,
        version: int | None = None,
        seconds: float | None = None,
    ) -> None:
        if seconds is None:
            seconds = time.perf_counter() - visit.began
        if outcome in (Outcome.HIT, Outcome.MISS, Outcome.REVALIDATED):
            visit.place.route.scope.learner.served(outcome is Outcome.HIT, seconds)
        self.record(
            visit.client,
            visit.request,
            outcome,
            status,
            size,
            time.perf_counter() - seconds,
            version,
        )

    def record(
        self,
        client: Connection,
        request: Request,
        outcome: Outcome,
        status: int,
        size: int,
        began: float,
        version: int | None = None,
    ) -> None:
        seconds = time.perf_counter() - began
        self._cache.tally.answered(outcome, seconds)
        if self.access_log:
            now = self._cache.wall()
            self.access_log.add(
                now, client.address, request, status, size, outcome, seconds, version
            )


def _form(visit: Visit, copy: Copy) -> tuple[Form | Copy, bool]:
    """The coding to send, and whether a range may be cut from it."""
    if not copy.forms:
        return copy, True
    request = visit.request
    offered = request.get(b"accept-encoding")
    usual = choose(copy.forms, offered)
    original = next(form for form in copy.forms if form.original)
    if visit.untransformed:
        return original, True
    if b"range" not in request.shape.places or usual.original:
        return usual, True
    # A date does not say which coding the client's first part had; a strong tag says the origin's.
    condition = request.get(b"if-range")
    if condition is not None and not condition.startswith(b'"'):
        return usual, False
    return (original if accepts(offered, original.coding) else copy.forms[-1]), True


def _not_modified(headers: Headers) -> bytes:
    return b"HTTP/1.1 304 Not Modified\r\n" + serialize(
        headers.only(conditional.NOT_MODIFIED_HEADERS)
    )


def _partial(headers: Headers, part: range, length: int) -> bytes:
    if not part:
        lines = serialize(headers.only({b"date", b"via", b"etag"}))
        return (
            b"HTTP/1.1 416 Range Not Satisfiable\r\n%bContent-Range: bytes */%d\r\nContent-Length: 0\r\n"
            % (lines, length)
        )
    lines = serialize(headers.without({b"content-length", b"content-range"}))
    return (
        b"HTTP/1.1 206 Partial Content\r\n%bContent-Range: bytes %d-%d/%d\r\nContent-Length: %d\r\n"
        % (lines, part.start, part.stop - 1, length, len(part))
    )
