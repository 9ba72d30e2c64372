"""The admin port's routes and who may call them."""

import asyncio
import base64
import binascii
import time
from collections.abc import AsyncIterator
from typing import Any, Protocol

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from freshcache.config.load import Settings
from freshcache.config.schema import Config
from freshcache.config.values import is_loopback
from freshcache.errors import InputError

from ..advice.evidence import Evidence, add_up
from ..advice.log import Complaint
from ..advice.report import Report, report
from ..cache.events import Event
from ..cache.invalidation import Receipt
from ..cache.stars import receipt_with_notes
from ..pacing import Tasks
from ..rules.urls import parse_url
from ..tokens import has_token
from . import dashboard
from .bodies import read_event
from .export import exposition
from .samples import Totals

_OPEN = ("/healthz", "/readyz")


class Backend(Protocol):
    """The caches behind an admin port."""

    settings: Settings

    @property
    def config(self) -> Config: ...
    @property
    def ready(self) -> bool: ...
    async def totals(self) -> Totals: ...
    async def submit(self, event: Event) -> Receipt: ...
    async def query(self, name: str, *arguments: object) -> list[Any]: ...
    async def reload(self) -> list[str]:
        """Returns the changed keys that need a restart. Raises InputError on a bad config."""


def _error(status: int, message: str, **headers: str) -> web.Response:
    return web.json_response({"error": message}, status=status, headers=headers)


def _credentials(request: web.Request) -> bytes:
    """The `Authorization` header as a bearer token. A browser sends it as a Basic password."""
    value = request.headers.get("Authorization", "").encode(errors="surrogateescape")
    if value[:6].lower() != b"basic ":
        return value
    try:
        return b"Bearer " + base64.b64decode(value[6:]).partition(b":")[2]
    except binascii.Error:
        return b""


class Admin:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._history = dashboard.History()
        self.app = web.Application(
            middlewares=[self._guard], client_max_size=backend.config.limits.admin_body
        )
        self.app.add_routes(
            [
                web.get("/", dashboard.static),
                web.get("/static/{name}", dashboard.static),
                web.get("/v1/dashboard", self._dashboard),
                web.get("/v1/advice", self._advice),
                web.get("/metrics", self._metrics),
                web.get("/healthz", self._healthz),
                web.get("/readyz", self._readyz),
                web.get("/v1/explain", self._explain),
                web.post("/v1/reload", self._reload),
                web.post("/v1/notify", self._invalidate),
                web.post("/v1/purge", self._invalidate),
            ]
        )

        self.app.cleanup_ctx.append(self._recording)

    async def _recording(self, app: web.Application) -> AsyncIterator[None]:
        complaint = Complaint(self._report)

        async def record() -> None:
            self._history.record(await self._backend.totals(), time.time())
            await complaint.consider(self._backend.settings, self._history.origin_requests)

        await record()
        tasks = Tasks()
        tasks.repeat(record, dashboard.EVERY)
        yield
        await tasks.cancel()

    async def _report(self) -> Report:
        parts = msgspec.convert(await self._backend.query("evidence"), list[Evidence])
        return report(add_up(parts), self._backend.settings)

    async def _advice(self, request: web.Request) -> web.Response:
        return web.json_response(body=msgspec.json.encode(await self._report()))

    async def _dashboard(self, request: web.Request) -> web.Response:
        view = self._history.view(
            await self._backend.totals(), await self._backend.query("overview")
        )
        return web.json_response(body=msgspec.json.encode(view | {"advice": await self._report()}))

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path not in _OPEN and (refusal := self._refusal(request)) is not None:
            return refusal
        try:
            return await handler(request)
        except InputError as error:
            return _error(400, str(error))
        except web.HTTPRequestEntityTooLarge:
            return _error(413, f"the body is larger than {request.client_max_size} bytes")

    def _refusal(self, request: web.Request) -> web.Response | None:
        config = self._backend.config
        # Browsers mark every POST. No page of ours posts, so such a request is another site's.
        if request.method == "POST" and (
            "Origin" in request.headers or "Sec-Fetch-Site" in request.headers
        ):
            return _error(403, "a web page may not call this")
        if config.token is not None:
            if has_token(_credentials(request), config.token):
                return None
            challenge = {"WWW-Authenticate": 'Basic realm="freshcache: the token is the password"'}
            return _error(401, "send the token as 'Authorization: Bearer ...'", **challenge)
        # A page can point its own name at 127.0.0.1, but the browser still sends that name.
        host = request.headers.get("Host", "localhost")
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        if not is_loopback(name):
            return _error(403, "without a token, call the admin port as localhost or 127.0.0.1")
        return None

    async def _metrics(self, request: web.Request) -> web.Response:
        body = exposition(await self._backend.totals())
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def _healthz(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def _readyz(self, request: web.Request) -> web.Response:
        ready = self._backend.ready
        return web.Response(
            text="ready\n" if ready else "not ready\n", status=200 if ready else 503
        )

    async def _explain(self, request: web.Request) -> web.Response:
        try:
            host, path = parse_url(request.query.get("url", ""))
        except ValueError as error:
            raise InputError(f"url: {error}") from None
        reports = [
            each for part in await self._backend.query("explain", host, path) for each in part
        ]
        if not reports:
            return _error(503, "no worker is running")
        first, *others = sorted(
            reports, key=lambda report: (-report["cached"], -report["requests"])
        )
        return web.json_response(first | {"others": others})

    async def _reload(self, request: web.Request) -> web.Response:
        return web.json_response({"reloaded": True, "needs_restart": await self._backend.reload()})

    async def _invalidate(self, request: web.Request) -> web.Response:
        event = await read_event(await request.read(), notify=request.path.endswith("notify"))
        receipt = await asyncio.shield(self._backend.submit(event))
        return web.json_response(body=receipt_with_notes(receipt, event))
