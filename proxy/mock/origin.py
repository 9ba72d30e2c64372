"""A mock origin whose objects change at seeded times."""

import asyncio
import contextlib
import gzip
import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from random import Random
from typing import Any, Self

import aiohttp
from aiohttp import web
from cachetools import LRUCache
from xxhash import xxh3_64_hexdigest

from freshcache.config.values import Address
from freshcache.replay.workload import Workload

from ..net.listener import bind, bound
from ..pacing import Clock, Tasks, steady_clock
from ..rules.fields import format_date
from . import pages
from .effort import Effort
from .quirks import Quirks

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
        quirks: Quirks | None = None,
        effort: Effort | None = None,
    ) -> None:
        self.workload = workload
        self.address = address
        self.latency = latency
        self.admins: Sequence[str] = ()
        """The admin URLs to notify."""
        self.caches: Mapping[str, str | None] = {}
        """The proxy URLs to send `PURGE` to, each with the site's `Host` if that is another."""
        self.quirks = quirks = quirks or Quirks()
        self.requests: Counter[str] = Counter()
        """Requests for objects by `Host`, and by `Host` and kind: `background`, `new-body`."""
        self.seconds: defaultdict[str, float] = defaultdict(float)
        """The origin time spent on objects, by `Host`. `latency` is no part of it."""
        self._effort = effort or Effort(workload)
        self._random = Random(workload.seed)
        self._servers = quirks.backends if quirks.backends > 1 else 3  # for the noise alone
        self._validates_badly = quirks.etag != "version" or quirks.backends > 1
        self._sent: LRUCache[tuple[str, str], int] = LRUCache(100_000)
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
            if keys and self.caches:
                await asyncio.gather(*(self._purge(*cache, keys) for cache in self.caches.items()))

    async def _purge(self, cache: str, host: str | None, keys: set[str]) -> None:
        headers = {"Host": host} if host else {}
        paths = [path_of(key) for key in sorted(keys)]
        if self.quirks.purge_by == "tag":
            headers["Surrogate-Key"], paths = " ".join(f"object-{key}" for key in keys), ["/"]
        for path in paths:
            await self._tell(cache, "purges", "PURGE", path, headers=headers)

    async def _post(self, admin: str, urls: object) -> None:
        await self._tell(admin, "notifications", "POST", "/v1/notify", json={"urls": urls})

    async def _tell(self, proxy: str, what: str, method: str, path: str, **options: Any) -> None:
        with contextlib.suppress(aiohttp.ClientError, TimeoutError):
            async with self._session.request(method, proxy + path, **options) as response:
                response.raise_for_status()
                self._failing.discard(proxy)
                return
        if proxy not in self._failing:
            self._failing.add(proxy)
            log.warning("%s does not take %s (is it up, is the token right?)", proxy, what)

    async def _index(self, request: web.Request) -> web.Response:
        last = path_of(str(self.workload.keys - 1))
        text = f"A mock origin. Its objects are {path_of('0')} to {last}.\n"
        return web.Response(text=text, headers={"Cache-Control": f"max-age={self._max_age:.0f}"})

    async def _object(self, request: web.Request) -> web.Response:
        key = request.match_info["key"]
        if int(key) >= self.workload.keys and self.workload.name != "scans":
            raise web.HTTPNotFound
        version, backend = self.version(key), self._random.randrange(self._servers)
        body, headers = self._render(request, key, version, backend)
        headers |= self._describe(key, version, backend, body)
        unchanged = "ETag" in headers and request.headers.get("If-None-Match") == headers["ETag"]
        self._count(request, key, version, unchanged)
        seconds = await self._effort.spend(key, unchanged)
        self.seconds[request.host] += seconds
        if self.latency:
            await asyncio.sleep(self.latency)
        if unchanged:
            return web.Response(status=304, headers=headers)
        return web.Response(body=body, headers=headers)

    def _render(
        self, request: web.Request, key: str, version: int, backend: int
    ) -> tuple[bytes, dict[str, str]]:
        quirks, asked = self.quirks, request.headers
        wants_json = quirks.negotiates and pages.TYPES["json"] in asked.get("Accept", "")
        format = "json" if wants_json else quirks.format
        body = pages.render(
            key,
            version,
            format=format,
            size=self.workload.size,
            noise=quirks.noise,
            random=self._random,
            now=self._clock(),
            backend=backend,
        )
        headers = {"Content-Type": f"{pages.TYPES[format]}; charset=utf-8"}
        if quirks.gzip == "always" or (quirks.gzip == "direct" and "Via" not in asked):
            headers["Vary"] = "Accept-Encoding"
            if "gzip" in asked.get("Accept-Encoding", ""):
                headers["Content-Encoding"] = "gzip"
                body = gzip.compress(body, 1, mtime=int(self._clock()))
        return body, headers

    def _describe(self, key: str, version: int, backend: int, body: bytes) -> dict[str, str]:
        quirks, now = self.quirks, self._clock()
        backend %= quirks.backends
        modified = self._modified.get(key, self._began)
        headers = {
            "Date": format_date(int(now)).decode(),
            "Cache-Control": f"max-age={self._max_age:.0f}",
        }
        if quirks.etag != "none":
            tag = xxh3_64_hexdigest(body) if quirks.etag == "hash" else f"{key}-{version}"
            headers["ETag"] = f'"{tag}-{backend}"' if backend else f'"{tag}"'
        if quirks.last_modified != "none":
            stated = max(modified, now - 60) if quirks.last_modified == "moving" else modified
            headers["Last-Modified"] = format_date(int(stated) - 7 * backend).decode()
        if self._version_header:
            numbers = {"constant": 412, "timestamp": int(modified), "counter": version}
            headers[self._version_header] = str(numbers.get(quirks.version, version + 50 * backend))
        if quirks.purge_by == "tag":
            headers["Surrogate-Key"] = f"object-{key}"
        return headers

    def _count(self, request: web.Request, key: str, version: int, unchanged: bool) -> None:
        self.requests[request.host] += 1
        if self._validates_badly:  # only new content is an update, though every reply has a body
            unchanged = unchanged or self._sent.get((request.host, key)) == version
            self._sent[request.host, key] = version
        if request.headers.get("User-Agent") == "freshcache":
            self.requests[f"{request.host} background"] += 1
            self.requests[f"{request.host} new-body"] += not unchanged
