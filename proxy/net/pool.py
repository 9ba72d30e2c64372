"""The servers of one origin, and which of them gets a request."""

import asyncio
import contextlib
import logging
import math
import random
import ssl
from dataclasses import dataclass
from urllib.parse import urlsplit

from freshcache.config.schema import Limits, RouteSettings

from ..pacing import Clock, Tasks
from ..rules.forwarding import SAFE_METHODS
from .dialing import Dialer
from .health import Standing
from .origin import Origin
from .origin_response import Interim, NotSent, OriginError, OriginResponse
from .turns import Turns
from .upload import Upload

log = logging.getLogger("freshcache")
_MOST_TRIES = 3
"""Servers that may see one request. A request that kills its server would otherwise kill them all."""
_MOST_ADDRESSES = 32
_CANNOT_ANSWER = frozenset({502, 503, 504})
_CHECK = b"Host: %b\r\nUser-Agent: freshcache\r\n"


@dataclass(eq=False)
class Server:
    url: str
    address: str | None
    backup: bool
    origin: Origin
    standing: Standing
    outstanding: int = 0
    requests: int = 0
    checking: bool = False

    @property
    def name(self) -> str:
        return f"{self.url} at {self.address}" if self.address else self.url


class Pool:
    """It also holds the cap on the requests that await a response's head."""

    def __init__(
        self, route: RouteSettings, context: ssl.SSLContext, limits: Limits, clock: Clock
    ) -> None:
        self._route, self._context, self.limits, self._clock = route, context, limits, clock
        self._turns = Turns(limits.origin_requests)
        urls = dict.fromkeys((*route.servers, *route.backup))
        self.servers = [self._server(url, None) for url in urls]
        self.failovers = 0
        self._tasks, self._rotation = Tasks(), 0
        self._look_up_at = self._check_at = -math.inf

    def _server(self, url: str, address: str | None) -> Server:
        route = self._route
        origin = Origin(
            Dialer(url, route.origin_host, self._context, address), self.limits, self._clock
        )
        return Server(url, address, url not in route.servers, origin, Standing(route.health))

    @property
    def crowded(self) -> bool:
        """Whether a request might have to wait its turn."""
        return self._turns.crowded

    async def send(
        self,
        method: bytes,
        target: bytes,
        fields: bytes,
        body: bytes | Upload | None = None,
        interim: Interim | None = None,
    ) -> OriginResponse:
        """As `Origin.send`. An upload runs at its client's pace and so takes no turn."""
        streamed = isinstance(body, Upload)
        kind, turn = (None, None) if streamed else self._turns.take(target)
        repeatable, tried, tries = not streamed and method in SAFE_METHODS, list[Server](), 0
        try:
            if (
                turn is not None
                and not (await asyncio.wait([turn], timeout=self.limits.origin_timeout))[0]
            ):
                raise OriginError("timeout", "no turn came within limits.origin_requests")
            while True:
                tried.append(
                    server := self.servers[0]
                    if len(self.servers) == 1
                    else self._choose(tried, repeatable)
                )
                server.outstanding += 1
                server.requests += 1
                tries += 1
                again = repeatable and tries < _MOST_TRIES and len(tried) < len(self.servers)
                try:
                    response = await server.origin.send(method, target, fields, body, interim)
                    if response.status not in _CANNOT_ANSWER:
                        if again:
                            await self._whole_if_small(response)
                        self._succeeded(server)
                        return response
                    self._failed(server, f"status {response.status}")
                    if not (again and any(s.standing.up and s not in tried for s in self.servers)):
                        return response
                    response.close()
                except OriginError as error:
                    self._failed(server, str(error))
                    unsent = isinstance(error, NotSent)
                    tries -= unsent and error.kind == "unreachable"
                    if not (again or (unsent and tries < _MOST_TRIES and self._untried(tried))):
                        raise
                finally:
                    server.outstanding -= 1
                if not self._untried(tried):
                    raise OriginError("unreachable", "its addresses changed during the request")
                self.failovers += 1
        finally:
            if not streamed:
                self._turns.give_back(kind, turn)

    @staticmethod
    async def _whole_if_small(response: OriginResponse) -> None:
        try:
            await response.gather_if_small()
        except BaseException:
            response.close()
            raise

    def _untried(self, tried: list[Server]) -> list[Server]:
        return [each for each in self.servers if each not in tried]

    def _choose(self, tried: list[Server], repeatable: bool) -> Server:
        """The least busy of those that are up. If none is, one that is down is better than none."""
        now, left = self._clock(), self._untried(tried)
        for each in left if repeatable and not tried else ():
            if each.standing.take_trial(now):
                return each
        up = [each for each in left if each.standing.up]
        up = [each for each in up if not each.backup] or up or left
        ready = [each for each in up if each.standing.share(now) > random.random()] or up
        if not tried:
            self._rotation += 1
        first = self._rotation % len(ready)
        return min(ready[first:] + ready[:first], key=lambda each: each.outstanding)

    def _failed(self, server: Server, cause: str) -> None:
        if server.standing.failed(self._clock()) and len(self.servers) > 1:
            log.warning("%s is left out of its pool: %s", server.name, cause)

    def _succeeded(self, server: Server, checked: bool = False) -> None:
        if server.standing.succeeded(self._clock(), checked) and len(self.servers) > 1:
            log.info("%s is back in its pool", server.name)

    def tidy(self) -> None:
        """Call it about once a second."""
        now, health = self._clock(), self._route.health
        for server in self.servers:
            server.origin.tidy()
        if now >= self._look_up_at:
            self._look_up_at = now + health.lookup
            self._tasks.spawn(self._look_up())
        if health.path and now >= self._check_at:
            self._check_at = now + health.interval
            for server in self.servers:
                if not server.checking:
                    self._tasks.start(self._check(server, health.path.encode()))

    async def _look_up(self) -> None:
        """A name with several addresses is as many servers. One that cannot be looked up stays as it is."""
        for url in dict.fromkeys(each.url for each in self.servers):
            with contextlib.suppress(OSError, UnicodeError):
                found = (await Dialer(url, None, self._context).addresses())[:_MOST_ADDRESSES]
                old = {each.address: each for each in self.servers if each.url == url}
                wanted: list[str | None] = [*found] if len(found) > 1 else [None]
                new = [old.pop(each) if each in old else self._server(url, each) for each in wanted]
                self.servers = [each for each in self.servers if each.url != url] + new
                for gone in old.values():
                    gone.origin.retire()

    async def _check(self, server: Server, path: bytes) -> None:
        host = self._route.origin_host or urlsplit(server.url).netloc or "localhost"
        job = self._tasks.start(self._probe(server, path, _CHECK % host.encode()))
        timer = asyncio.get_running_loop().call_later(self._route.health.interval, job.cancel)
        server.checking = True
        try:
            await job.ended()
        finally:
            timer.cancel()
            server.checking = False
        if problem := await job if job.succeeded else "its check timed out":
            self._failed(server, problem)
        else:
            self._succeeded(server, checked=True)

    @staticmethod
    async def _probe(server: Server, path: bytes, fields: bytes) -> str:
        """What is wrong with a server, if anything."""
        try:
            response = await server.origin.send(b"GET", path, fields)
        except OriginError as error:
            return str(error)
        response.close()
        return f"its check got status {response.status}" * (response.status >= 400)

    async def settled(self) -> None:
        """Wait for the look-ups and checks that are under way."""
        await self._tasks.wait()

    async def retire(self) -> None:
        """Keep no connection from now on. Responses that are under way go on."""
        await self._tasks.cancel()
        for server in self.servers:
            server.origin.retire()
