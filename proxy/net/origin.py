"""The origin client: a pool of connections that sends requests byte for byte.

A general client such as aiohttp's changes too much of what passes through, and took as long as
all the rest of a pass-through together.
"""

import asyncio
import math
from functools import partial

from freshcache.config.schema import Limits

from ..collector import drop_traceback
from ..pacing import Clock, wall_clock
from ..rules.forwarding import SAFE_METHODS
from . import sockets
from .dialing import Dialer
from .origin_connection import OriginConnection
from .origin_response import Interim, NotSent, OriginError, OriginResponse
from .upload import Upload

_LONGEST_IDLE = 15.0
_LONGEST_LIFE = 60.0
"""Even a busy connection ends, so that a name's new address is found."""
_YOUNG = 0.5
"""Servers keep an idle connection for a second or more, so none is closing one this young."""
_WARY_FOR = 60.0
_UPGRADE = b"Connection: Upgrade\r\nUpgrade: websocket\r\n"


class Origin:
    """One origin server."""

    def __init__(self, dialer: Dialer, limits: Limits, clock: Clock) -> None:
        self._dialer = dialer
        self.limits = limits
        self.clock, self.wall = clock, wall_clock(clock)
        self.loop = asyncio.get_running_loop()
        self.idle: dict[OriginConnection, None] = {}
        """The longest idle first."""
        self._wary_until = -math.inf
        """It has closed a young connection unannounced, so none is safe for what cannot be repeated."""
        self._retired = False
        self._deadlines: dict[OriginResponse, float] = {}
        self._sweep: asyncio.TimerHandle | None = None

    async def send(
        self,
        method: bytes,
        target: bytes,
        fields: bytes,
        body: bytes | Upload | None = None,
        interim: Interim | None = None,
    ) -> OriginResponse:
        """Send a request and wait for the head of its response. Only a job may call it.

        A WebSocket's data is sent only after a 101: the origin would otherwise read it as a request
        that no rule of ours has seen.
        """
        repeatable, upload, tunnel = method in SAFE_METHODS, None, False
        if isinstance(body, Upload):
            upload, body = body, None
            repeatable = tunnel = upload.tunnel
            fields += _UPGRADE if tunnel else b"Transfer-Encoding: chunked\r\n" * upload.chunked
        request = b"%b %b HTTP/1.1\r\n%b\r\n%b" % (method, target, fields, body or b"")
        connection = self._pooled(repeatable)
        while True:
            reused, connection = connection is not None, connection or await self._connect()
            response = OriginResponse(connection, method == b"HEAD", tunnel, interim)
            connection.begin(request, response)
            self.start_timer(response)
            if upload is not None and not tunnel:
                connection.send(upload)
            try:
                while not response.status:
                    await response.awaited()
                break
            except BaseException as error:
                response.close()
                closed = isinstance(error, OriginError) and error.kind == "unreachable"
                if not (repeatable and reused and closed and not response.begun):
                    raise
                connection = None
            finally:
                self.stop_timer(response)
        if upload is not None and response.status == 101:
            connection.send(upload)
        return response

    def _pooled(self, repeatable: bool) -> OriginConnection | None:
        """An idle connection may be closing at this moment, so what cannot be repeated gets only a
        young one. An older one makes way, so that such requests do not pile connections up."""
        while self.idle:
            connection, now = self.idle.popitem()[0], self.clock()
            idle = now - connection.idle_since
            if repeatable and idle < _LONGEST_IDLE:
                return connection
            if idle < _YOUNG and now > self._wary_until and not sockets.error(connection.transport):
                return connection
            connection.transport.abort()
            if not repeatable:
                break
        return None

    def take_back(self, connection: OriginConnection) -> bool:
        now = connection.idle_since = self.clock()
        full = len(self.idle) >= self.limits.origin_requests
        if full or self._retired or now - connection.opened_at > _LONGEST_LIFE:
            return False
        self.idle[connection] = None
        return True

    def closed_on_us(self, connection: OriginConnection) -> None:
        unanswered = connection.response is not None and not connection.response.begun
        reused = connection in self.idle or (
            unanswered and connection.idle_since > connection.opened_at
        )
        if reused and self.clock() - connection.idle_since < 2 * _YOUNG:
            self._wary_until = self.clock() + _WARY_FOR
        self.idle.pop(connection, None)

    def tidy(self) -> None:
        """Close the connections that have been idle for long. Call it about once a second."""
        oldest = math.inf if self._retired else self.clock() - _LONGEST_IDLE
        for connection in [
            connection for connection in self.idle if connection.idle_since < oldest
        ]:
            del self.idle[connection]
            connection.transport.abort()

    def retire(self) -> None:
        """Keep no connection from now on. Replies that are under way go on."""
        self._retired = True
        self.tidy()

    async def _connect(self) -> OriginConnection:
        task = asyncio.ensure_future(self._dial())
        try:
            return await task
        except asyncio.CancelledError:
            if task.done() and not task.cancelled() and not task.exception():
                task.result().transport.abort()
            raise
        finally:
            del task  # it holds the error, whose traceback holds this frame

    async def _dial(self) -> OriginConnection:
        try:
            async with asyncio.timeout(self.limits.connect_timeout):
                return await self._dialer.dial(partial(OriginConnection, self))
        except (OSError, ValueError) as error:
            drop_traceback(error)
            if isinstance(error, TimeoutError):
                raise NotSent("timeout", "connecting timed out") from None
            raise NotSent("unreachable", str(error)) from None

    def start_timer(self, response: OriginResponse) -> None:
        """One sweep serves all deadlines, which is far cheaper than a timer for each request."""
        self._deadlines[response] = self.loop.time() + self.limits.origin_timeout
        if self._sweep is None:
            self._sweep = self.loop.call_later(
                min(self.limits.origin_timeout / 10, 1), self._expire
            )

    def stop_timer(self, response: OriginResponse) -> None:
        self._deadlines.pop(response, None)

    def _expire(self) -> None:
        now = self.loop.time()
        for response in [each for each, deadline in self._deadlines.items() if deadline <= now]:
            self.stop_timer(response)
            response.fail("timeout", "it timed out")
            response.fire()
        pause = min(self.limits.origin_timeout / 10, 1)
        self._sweep = self.loop.call_later(pause, self._expire) if self._deadlines else None
