"""Which server is the primary, according to Redis Sentinel."""

import asyncio
import contextlib
import time
from functools import partial

from ..pacing import Tasks
from .redis_link import Link, Server
from .redis_url import BusUrl

_POLL = 0.2


class Sentinels:
    """They are asked all the time, because a deposed primary goes on taking writes for a while."""

    def __init__(self, url: BusUrl, timeout: float) -> None:
        self._links = [Link(options, timeout) for options in url.sentinels]
        self._service, self._timeout = url.service, timeout
        self._answers: dict[Link, tuple[int, Server]] = {}
        self._majority = len(self._links) // 2 + 1
        self._reason = "no answer yet"

    async def start(self, tasks: Tasks) -> None:
        for link in self._links:
            tasks.spawn(link.keep_running(partial(self._ask, link), partial(self._failed, link)))
        deadline = time.monotonic() + self._timeout
        while time.monotonic() < deadline:
            with contextlib.suppress(ConnectionError):
                self.primary()
                return
            await asyncio.sleep(0.01)

    def primary(self) -> Server:
        """Any majority includes one that knows of the latest failover."""
        if len(self._answers) < self._majority:
            raise ConnectionError(f"too few Sentinels name a primary: {self._reason}")
        return max(self._answers.values())[1]

    async def _ask(self, link: Link) -> None:
        while True:
            fields = await link.call("SENTINEL", "MASTER", self._service)
            epoch = int(dict(zip(fields[::2], fields[1::2], strict=True))[b"config-epoch"])
            host, port = await link.call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._service)
            self._answers[link] = epoch, (host.decode(), int(port))
            await asyncio.sleep(_POLL)

    def _failed(self, link: Link, error: Exception) -> None:
        self._answers.pop(link, None)
        self._reason = link.reason(error)
