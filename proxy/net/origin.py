"""The origin client: a pool of connections that sends requests byte for byte.

A general client such as aiohttp's changes too much of what passes through, and took as long as
all the rest of a pass-through together.
"""

import asyncio
import math
from functools import partial

from freshcache.config.schema import Limits

from ..pacing import Clock, wall_clock
from ..rules.fields import Pair, serialize
from ..rules.forwarding import SAFE_METHODS
from .dialing import Dialer
from .link import Link
from .response import Interim, OriginError, Response
from .turns import Turns
from .upload import Upload

_LONGEST_IDLE = 15.0
_LONGEST_LIFE = 60.0
"""Even a busy connection ends, so that a name's new address is found."""
_YOUNG = 0.5
"""Servers keep an idle connection for a second or more, so none is closing one this young."""
_WARY_FOR = 60.0


class Origin:
    """One origin server, with a cap on the requests that await its head."""

    def __init__(self, dialer: Dialer, limits: Limits, clock: Clock) -> None:
        self._dialer = dialer
        self.limits = limits
        self.clock, self.wall = clock, wall_clock(clock)
        self.loop = asyncio.get_running_loop()
        self.idle: dict[Link, None] = {}
        """The longest idle first."""
        self._turns = Turns(limits.origin_requests)
        self._wary_until = -math.inf
        """It has closed a young connection unannounced, so none is safe for what cannot be repeated."""
        self._retired = False
        self._deadlines: dict[Response, float] = {}
        self._sweep: asyncio.TimerHandle | None = None

    @property
    def crowded(self) -> bool:
        """Whether a request might have to wait its turn."""
        return self._turns.crowded

    async def send(
        self,
        method: bytes,
        target: bytes,
        pairs: list[Pair],
        body: Upload | None = None,
        upgrading: bool = False,
        interim: Interim | None = None,
    ) -> Response:
        """Send a request and wait for the head of its reply.

        An upload runs at its client's pace and so takes no turn. With `upgrading`, `body` is sent
        only after a 101: the origin would otherwise read it as a request that no rule of ours has
        seen.
        """
        chunked = (
            body is not None
            and not upgrading
            and not any(n.lower() == b"content-length" for n, _ in pairs)
        )
        extra = (
            b"Connection: Upgrade\r\nUpgrade: websocket\r\n"
            if upgrading
            else b"Transfer-Encoding: chunked\r\n" * chunked
        )
        head = b"%b %b HTTP/1.1\r\n%b%b\r\n" % (method, target, serialize(pairs), extra)
        repeatable = (body is None or upgrading) and method in SAFE_METHODS
        turn = self._turns.take(target) if body is None else None
        try:
            if turn and turn[1]:
                await self._wait_for(turn[1])
            link = self._pooled(repeatable)
            while True:
                reused, link = link is not None, link or await self._connect()
                response = Response(link, method == b"HEAD", upgrading, interim)
                link.begin(head, response)
                self.start_timer(response)
                if body is not None and not upgrading:
                    link.send(body, chunked)
                try:
                    await response.head()
                    break
                except BaseException as error:
                    response.close()
                    closed = isinstance(error, OriginError) and error.kind == "unreachable"
                    if not (repeatable and reused and closed and not response.begun):
                        raise
                    link = None
                finally:
                    self.stop_timer(response)
        finally:
            if turn:
                self._turns.give_back(*turn)
        if body is not None and response.status == 101:
            link.send(body, chunked=False)
        return response

    async def _wait_for(self, turn: asyncio.Future[None]) -> None:
        try:
            async with asyncio.timeout(self.limits.origin_timeout):
                await turn
        except TimeoutError:
            raise OriginError("timeout", "no turn came within limits.origin_requests") from None

    def _pooled(self, repeatable: bool) -> Link | None:
        """An idle connection may be closing at this moment, so what cannot be repeated gets only a
        young one. An older one makes way, so that such requests do not pile connections up."""
        while self.idle:
            link, now = self.idle.popitem()[0], self.clock()
            idle = now - link.idle_since
            if idle < (_LONGEST_IDLE if repeatable else _YOUNG * (now > self._wary_until)):
                return link
            link.transport.abort()
            if not repeatable:
                break
        return None

    def take_back(self, link: Link) -> bool:
        now = link.idle_since = self.clock()
        full = len(self.idle) >= self.limits.origin_requests
        if full or self._retired or now - link.opened_at > _LONGEST_LIFE:
            return False
        self.idle[link] = None
        return True

    def closed_on_us(self, link: Link) -> None:
        unanswered = link.response is not None and not link.response.begun
        reused = link in self.idle or (unanswered and link.idle_since > link.opened_at)
        if reused and self.clock() - link.idle_since < 2 * _YOUNG:
            self._wary_until = self.clock() + _WARY_FOR
        self.idle.pop(link, None)

    def tidy(self) -> None:
        """Close the connections that have been idle for long. Call it about once a second."""
        oldest = math.inf if self._retired else self.clock() - _LONGEST_IDLE
        for link in [link for link in self.idle if link.idle_since < oldest]:
            del self.idle[link]
            link.transport.abort()

    def retire(self) -> None:
        """Keep no connection from now on. Replies that are under way go on."""
        self._retired = True
        self.tidy()

    async def _connect(self) -> Link:
        try:
            async with asyncio.timeout(self.limits.connect_timeout):
                return await self._dialer.dial(partial(Link, self))
        except TimeoutError:
            raise OriginError("timeout", "connecting timed out") from None
        except (OSError, ValueError) as error:
            raise OriginError("unreachable", str(error)) from None

    def start_timer(self, response: Response) -> None:
        """One sweep serves all deadlines, which is far cheaper than a timer for each request."""
        self._deadlines[response] = self.loop.time() + self.limits.origin_timeout
        if self._sweep is None:
            self._sweep = self.loop.call_later(
                min(self.limits.origin_timeout / 10, 1), self._expire
            )

    def stop_timer(self, response: Response) -> None:
        self._deadlines.pop(response, None)

    def _expire(self) -> None:
        now = self.loop.time()
        for response in [each for each, deadline in self._deadlines.items() if deadline <= now]:
            self.stop_timer(response)
            response.fail("timeout", "it timed out")
        pause = min(self.limits.origin_timeout / 10, 1)
        self._sweep = self.loop.call_later(pause, self._expire) if self._deadlines else None
