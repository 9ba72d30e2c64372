"""A mock origin whose objects change at seeded times."""

import asyncio
import contextlib
import logging
from collections import Counter
from collections.abc import Sequence
from typing import Self

import aiohttp
from aiohttp import web

from freshcache.config.values import Address
from freshcache.replay.workload import Workload

from ..net.listener import bind, bound
from ..pacing import Clock, Tasks, steady_clock
from ..rules.fields import format_date

log = logging.getLogger("freshcache")
_NOTIFY_EVERY = 0.005


def path_of(key: str) -> str:
    return f"/objects/{key}"


class MockOrigin:
    """Serves `/objects/0` and up. Use as `async with`; `address` is then the one really bound."""

    def __init__(
        self,
        workload: Workload,
        address: Address,
        *,
        latency: float = 0.0,
        max_age: float = 5,
        version_header: str | None = "X-Version",
        token: str | None = None,
        clock: Clock | None = None,
    ) -> None:
        self.workload = workload
        self.address = address
        self.latency = latency
        self.admins: Sequence[str] = ()
        """The admin URLs to notify."""
        self.requests: Counter[str] = Counter()
        """Requests for objects by `Host`, and by `Host` and kind: `background`, `new-body`."""
        self._max_age = max_age
        self._version_header = version_header
        self._token = token
        self._clock = clock or steady_clock()
        self._began = self._clock()
        self._updates = workload.events(requests=False)
        self._next = next(self._updates, None)
        self._versions: Counter[str] = Counter()
        self._modified: dict[str, float] = {}
        self._unsent: set[str] = set()
        self._failing: set[str] = set()
        self._tasks = Tasks()

    def version(self, key: str) -> int:
        """An object's true version now, counted from 1."""
        self._catch_up()
        return self._versions[key] + 1

    def _catch_up(self) -> None:
        elapsed = self._clock() - self._began
        while self._next is not None and self._next[0] <= elapsed:
            time, _, key, _ = self._next
            self._versions[key] += 1
            self._modified[key] = self._began + time
            self._unsent.add(key)
            self._next = next(self._updates, None)

    async def __aenter__(self) -> Self:
        app = web.Application()
        app.add_routes(
            [web.get("/", self._index), web.get(path_of(r"{key:0|[1-9]\d{0,9}}"), self._object)]
        )
        sock = bind(self.address, "listen")
        self.address = bound(sock)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await self._runner.setup()
        await web.SockSite(self._runner, sock).start()
        headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        self._session = aiohttp.ClientSession(
            headers=headers, timeout=aiohttp.ClientTimeout(total=5)
        )
        self._notifying = asyncio.Lock()
        self._tasks.repeat(self.notify, _NOTIFY_EVERY)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._tasks.cancel()
        await self._session.close()
        await self._runner.cleanup()

    async def notify(self) -> None:
        """Tell the proxies of the updates so far. What a proxy fails to take is lost."""
        async with self._notifying:
            self._catch_up()
            keys, self._unsent = self._unsent, set()
            if keys and self.admins:
                urls = [{"url": path_of(key), "version": self._versions[key] + 1} for key in keys]
                await asyncio.gather(*(self._post(admin, urls) for admin in self.admins))

    async def _post(self, admin: str, urls: object) -> None:
        with contextlib.suppress(aiohttp.ClientError, TimeoutError):
            async with self._session.post(f"{admin}/v1/notify", json={"urls": urls}) as response:
                response.raise_for_status()
                self._failing.discard(admin)
                return
        if admin not in self._failing:
            self._failing.add(admin)
            log.warning("%s does not take notifications (is it up, is the token right?)", admin)

    async def _index(self, request: web.Request) -> web.Response:
        last = path_of(str(self.workload.keys - 1))
        text = f"A mock origin. Its objects are {path_of('0')} to {last}.\n"
        return web.Response(text=text, headers={"Cache-Control": f"max-age={self._max_age:.0f}"})

    async def _object(self, request: web.Request) -> web.Response:
        key = request.match_info["key"]
        if int(key) >= self.workload.keys and self.workload.name != "scans":
            raise web.HTTPNotFound
        version = self.version(key)
        headers = {
            "Date": format_date(int(self._clock())).decode(),
            "ETag": f'"{key}-{version}"',
            "Last-Modified": format_date(int(self._modified.get(key, self._began))).decode(),
            "Cache-Control": f"max-age={self._max_age:.0f}",
        }
        if self._version_header:
            headers[self._version_header] = str(version)
        unchanged = request.headers.get("If-None-Match") == headers["ETag"]
        self.requests[request.host] += 1
        if request.headers.get("User-Agent") == "freshcache":
            self.requests[f"{request.host} background"] += 1
            self.requests[f"{request.host} new-body"] += not unchanged
        if self.latency:
            await asyncio.sleep(self.latency)
        if unchanged:
            return web.Response(status=304, headers=headers)
        text = f"object {key} version {version}\n".ljust(self.workload.size - 1, ".") + "\n"
        return web.Response(text=text, headers=headers)
