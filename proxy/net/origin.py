"""The origin client: a pool of connections that sends requests byte for byte.

It is built on httptools, like the listener. A general client such as aiohttp's changes too much
of what passes through, and took as long as all the rest of a pass-through together.
"""

import asyncio
import ssl
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

from freshcache.config.schema import Limits
from freshcache.errors import InputError

from ..rules.fields import Pair, serialize
from .link import Link
from .response import OriginError, Response
from .upload import Upload

SAFE_METHODS = frozenset({b"GET", b"HEAD", b"OPTIONS", b"TRACE"})
_LONGEST_IDLE = 30.0


def client_context(authorities: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=authorities)
    except OSError as error:
        raise InputError(f"origin_ca: cannot load {authorities}: {error}") from None


class Origin:
    """One origin server, with a cap on the requests that await its head."""

    def __init__(
        self, url: str, limits: Limits, context: ssl.SSLContext, clock: Callable[[], float]
    ) -> None:
        parts = urlsplit(url)
        self._context = context if parts.scheme == "https" else None
        self._address = parts.hostname or "", parts.port or (443 if self._context else 80)
        self.limits = limits
        self.clock = clock
        self.loop = asyncio.get_running_loop()
        self.idle: dict[Link, None] = {}
        self._gate = asyncio.Semaphore(limits.origin_requests)
        self._deadlines: dict[Response, float] = {}
        self._sweep: asyncio.TimerHandle | None = None

    @property
    def crowded(self) -> bool:
        """Whether a request would have to wait its turn."""
        return self._gate.locked()

    async def send(
        self,
        method: bytes,
        target: bytes,
        pairs: list[Pair],
        body: Upload | None = None,
        upgrading: bool = False,
    ) -> Response:
        """Send a request and wait for the head of its reply.

        What must not be repeated gets a new connection, since a pooled one may have been closed a
        moment ago. An upload runs at its client's pace and so takes no turn. With `upgrading`,
        `body` is sent only after a 101: the origin would otherwise read it as a request that no
        rule of ours has seen.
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
        if body is None:
            await (self._wait_for_turn() if self._gate.locked() else self._gate.acquire())
        try:
            link = self._pooled() if body is None and method in SAFE_METHODS else None
            while True:
                reused, link = link is not None, link or await self._connect()
                response = link.begin(head, method == b"HEAD", upgrading)
                self.start_timer(response)
                if body is not None and not upgrading:
                    link.send(body, chunked)
                try:
                    await response.head()
                    break
                except BaseException as error:
                    response.close()
                    closed = isinstance(error, OriginError) and error.kind == "unreachable"
                    if not (reused and closed and not response.received):
                        raise
                    link = None
                finally:
                    self.stop_timer(response)
        finally:
            if body is None:
                self._gate.release()
        if body is not None and response.status == 101:
            link.send(body, chunked=False)
        return response

    async def _wait_for_turn(self) -> None:
        try:
            async with asyncio.timeout(self.limits.origin_timeout):
                await self._gate.acquire()
        except TimeoutError:
            raise OriginError("timeout", "no turn came within limits.origin_requests") from None

    def _pooled(self) -> Link | None:
        while self.idle:
            link = self.idle.popitem()[0]
            if self.loop.time() - link.idle_since < _LONGEST_IDLE:
                return link
            link.transport.abort()
        return None

    def take_back(self, link: Link) -> bool:
        if len(self.idle) >= self.limits.origin_requests:
            return False
        self.idle[link], link.idle_since = None, self.loop.time()
        return True

    async def _connect(self) -> Link:
        try:
            async with asyncio.timeout(self.limits.connect_timeout):
                return (
                    await self.loop.create_connection(
                        lambda: Link(self), *self._address, ssl=self._context
                    )
                )[1]
        except TimeoutError:
            raise OriginError("timeout", "connecting timed out") from None
        except (OSError, UnicodeError) as error:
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

    def close(self) -> None:
        if self._sweep is not None:
            self._sweep.cancel()
        while self.idle:
            self.idle.popitem()[0].transport.abort()
