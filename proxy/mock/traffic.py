"""A client that scores a proxy from outside, by the versions that it is given."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field
from random import Random

import aiohttp

from freshcache import Costs
from freshcache.replay.workload import Workload

from .origin import MockOrigin, path_of
from .pages import version_in


@dataclass
class Visitor:
    """Sends requests to the nodes of one cache. Its `host` tells them apart at the origin."""

    origin: MockOrigin
    session: aiohttp.ClientSession
    urls: Sequence[str]
    host: str
    requests: int = 0
    failures: int = 0
    hits: int = 0
    outdated: int = 0
    versions_behind: int = 0
    _random: Random = field(default_factory=lambda: Random(0))

    async def get(self, key: str) -> None:
        current = self.origin.version(key)
        url = self._random.choice(self.urls) + path_of(key)
        try:
            async with self.session.get(url, headers={"Host": self.host}) as response:
                response.raise_for_status()
                body = await response.read()
        except (aiohttp.ClientError, TimeoutError):
            self.failures += 1
            return
        behind = max(0, current - version_in(body))
        self.requests += 1
        self.hits += "; hit" in response.headers.get("Cache-Status", "")
        self.outdated += behind > 0
        self.versions_behind += behind

    def restart(self) -> None:
        """Forget the warm-up."""
        self.requests = self.failures = self.hits = self.outdated = self.versions_behind = 0
        for kind in ("", " background", " new-body"):
            self.origin.requests[self.host + kind] = 0
        self.origin.seconds[self.host] = 0.0

    @property
    def origin_requests(self) -> int:
        return self.origin.requests[self.host]

    @property
    def origin_seconds(self) -> float:
        return self.origin.seconds[self.host]

    def cost(self, costs: Costs) -> float:
        checks, bodies = (
            self.origin.requests[f"{self.host} {kind}"] for kind in ("background", "new-body")
        )
        fetching = costs.fetch * (self.origin_requests - checks)
        return (
            fetching
            + costs.check * checks
            + costs.update * bodies
            + costs.stale * self.versions_behind
        )


async def drive(
    visitors: Sequence[Visitor], workload: Workload, most_open: int = 500, start: float = 0.0
) -> None:
    """Send the workload's requests from its time `start` on through every visitor, in real time."""
    loop, turns = asyncio.get_running_loop(), asyncio.Semaphore(most_open)
    began = loop.time() - start

    async def get(visitor: Visitor, key: str) -> None:
        try:
            await visitor.get(key)
        finally:
            turns.release()

    async with asyncio.TaskGroup() as group:
        for time, _, key, _ in workload.events(updates=False):
            if time < start:
                continue
            await asyncio.sleep(max(0.0, began + time - loop.time()))
            for visitor in visitors:
                await turns.acquire()
                group.create_task(get(visitor, key))
