"""Gives responses to clients, and records each one once."""

from collections.abc import Awaitable, Callable
from time import perf_counter

from ..access_log import AccessLog
from ..net.messages import Request, Response, own_response
from ..net.origin_response import OriginError, OriginResponse
from ..net.seam import Client
from ..pacing import Clock
from ..routes import Route
from ..rules.fields import serialize
from ..rules.forwarding import VIA
from ..rules.tags import PRIVATE_TAG_HEADERS
from . import substitutes
from .counters import Counters, Outcome
from .forms import choose
from .outcomes import Failed
from .stored import StoredResponse
from .transaction import Transaction

_NOT_RELAYED = PRIVATE_TAG_HEADERS | {b"content-length"}
_STATUS = b"Cache-Status: freshcache; %b\r\n"
_FAILURES = {
    "timeout": (504, "the origin did not answer in time"),
    "unreachable": (502, "the origin cannot be reached"),
    "bad-reply": (502, "the origin sent a reply that is not valid"),
}
_TIMED = frozenset({Outcome.HIT, Outcome.MISS, Outcome.REVALIDATED})


class Delivery:
    """`status` is always what `Cache-Status` is to say."""

    def __init__(self, counters: Counters, wall: Clock) -> None:
        self._counters, self._wall = counters, wall
        self.access_log: AccessLog | None = None

    def log_to(self, access_log: AccessLog | None) -> AccessLog | None:
        """Returns the log that was in use."""
        old, self.access_log = self.access_log, access_log
        return old

    def own(
        self,
        client: Client,
        request: Request | None,
        code: int,
        message: str,
        outcome: Outcome = Outcome.REFUSED,
        status: str = "detail=refused",
        kind: bytes = b"text/plain",
        route: Route | None = None,
    ) -> None:
        """A response that the proxy makes up. `request` is None if it could not be read."""
        began, response = perf_counter(), own_response(code, message, self._wall(), kind)
        notes = _STATUS % status.encode()
        client.send(*(self.rewritten(route, response, notes) if route else (response, notes)))
        self._counters.answered(outcome, seconds := perf_counter() - began)
        if self.access_log and request:
            self.access_log.add(
                client.address, request, code, len(response.body), outcome, seconds, None
            )

    def failure(self, tx: Transaction, failed: Failed) -> None:
        status = f"fwd={tx.forward}; detail={failed.kind}"
        self.own(
            tx.client,
            tx.request,
            *_FAILURES[failed.kind],
            Outcome.ERROR,
            status,
            route=tx.place.route,
        )

    def stored(
        self,
        tx: Transaction,
        stored: StoredResponse,
        age: float | None,
        outcome: Outcome,
        status: str,
        version: int | None = None,
    ) -> None:
        """A whole response, or the 304 or the range that the request asks for in its place."""
        request, fields = tx.request, tx.request.fields
        response, divisible = (
            choose(stored.forms, fields, tx.untransformed) if stored.forms else (stored, True)
        )
        if fields.shape.conditional and (current := substitutes.not_modified(fields.get, response)):
            response = current
        elif divisible and tx.ranged and request.method == b"GET":
            response = substitutes.partial(fields.get, response) or response
        notes = _STATUS % status.encode()
        notes = notes if age is None else b"Age: %d\r\n%b" % (age, notes)
        tx.client.send(*self.rewritten(tx.place.route, response, notes, stored))
        size = 0 if request.method == b"HEAD" else len(response.body)
        self._record(tx, outcome, response.status, size, perf_counter() - tx.began, version)

    def head_alone(
        self,
        tx: Transaction,
        head: Response,
        stored: StoredResponse,
        age: float,
        outcome: Outcome,
        status: str,
    ) -> None:
        """A response without a body, made from a copy whose body is not in memory."""
        notes = b"Age: %d\r\n%b" % (age, _STATUS % status.encode())
        tx.client.send(*self.rewritten(tx.place.route, head, notes, stored))
        self._record(tx, outcome, head.status, 0, perf_counter() - tx.began)

    async def relay(
        self, tx: Transaction, incoming: OriginResponse, status: str, conditions: bool = False
    ) -> None:
        """A response for this client alone. With `conditions`, the origin has not seen the client's."""
        code, length, headers = incoming.status, incoming.length, incoming.headers
        sized = incoming.arrived and code != 204 and code != 304
        dropped = PRIVATE_TAG_HEADERS if sized else _NOT_RELAYED
        pairs = [*headers.pairs, VIA] if code == 101 else headers.without(dropped)
        response = Response(code, incoming.reason, serialize(pairs), b"")
        if (
            conditions
            and code == 200
            and (current := substitutes.not_modified(tx.request.fields.get, response))
        ):
            response = current
        elif not incoming.arrived:
            return await self.stream(tx, response, length, incoming.read, Outcome.PASS, status)
        elif sized and tx.request.method != b"HEAD":
            response.body = incoming.take()
            if length is None:
                response.fields += b"Content-Length: %d\r\n" % len(response.body)
        tx.client.send(*self.rewritten(tx.place.route, response, _STATUS % status.encode()))
        self._record(
            tx, Outcome.PASS, response.status, len(response.body), perf_counter() - tx.began
        )

    async def stream(
        self,
        tx: Transaction,
        head: Response,
        length: int | None,
        read: Callable[[], Awaitable[bytes]],
        outcome: Outcome,
        status: str,
        stored: StoredResponse | None = None,
    ) -> None:
        """Send a body as it comes. `read` raises OriginError if it is cut short."""
        client, seconds, size = tx.client, perf_counter() - tx.began, 0
        client.begin(
            *self.rewritten(tx.place.route, head, _STATUS % status.encode(), stored), length
        )
        if tunnel := head.status == 101:
            self._record(tx, outcome, 101, 0, seconds)
        try:
            while piece := await read():
                size += len(piece)
                await client.write(piece)
            client.end(whole=True)
        except OriginError:
            outcome = Outcome.ERROR
            client.end(whole=False)
        finally:
            if not tunnel:
                self._record(tx, outcome, head.status, size, seconds)

    def rewritten(
        self, route: Route, response: Response, notes: bytes, stored: StoredResponse | None = None
    ) -> tuple[Response, bytes]:
        """Under the route's header rules. `stored` is what it was made from, if it is shared."""
        if route.rewriter is None:
            return response, notes
        return route.rewriter.response(
            response, notes, stored is not None and stored.common, self._wall()
        )

    def _record(
        self,
        tx: Transaction,
        outcome: Outcome,
        code: int,
        size: int,
        seconds: float,
        version: int | None = None,
    ) -> None:
        self._counters.answered(outcome, seconds)
        if outcome in _TIMED:
            tx.place.route.scope.learner.served(outcome is Outcome.HIT, seconds)
        if self.access_log:
            self.access_log.add(
                tx.client.address, tx.request, code, size, outcome, seconds, version
            )
