"""A test reads as a short scene: an origin, a proxy, clients and counters, on real sockets."""

import asyncio
import time

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from freshcache.config.load import Source
from freshcache.proxy.fleet.hub import Hub, HubPort
from freshcache.proxy.service import SingleProcess

from .client import Client
from .origin import Origin, chunk, head, reply

__all__ = [
    "CACHED",
    "Client",
    "Clock",
    "Origin",
    "Proxy",
    "Scene",
    "chunk",
    "head",
    "reply",
    "until",
]

CACHED = "Cache-Control: max-age=60"


class Clock:
    """Stands still, but for a microsecond a reading, until a test moves it."""

    def __init__(self):
        self.now = float(int(time.time()))

    def __call__(self):
        self.now += 1e-6
        return self.now

    def advance(self, seconds):
        self.now += seconds


async def until(condition, timeout=20):
    """Wait for something that another task or process brings about."""
    async with asyncio.timeout(timeout):
        while True:
            result = condition()
            if asyncio.iscoroutine(result):
                result = await result
            if result:
                return result
            await asyncio.sleep(0.003)


class Proxy:
    """A proxy as its users see it: two ports."""

    tls = None
    """The context with which its clients connect, if it speaks TLS."""

    def __init__(self, session, port, admin_port):
        self.session, self.port, self.admin_url = session, port, f"http://127.0.0.1:{admin_port}"

    async def connect(self, **options):
        return await Client.open(self.port, **{"ssl": self.tls} | options)

    async def request(self, method, target, *headers, body=None):
        async with await self.connect() as client:
            return await client.request(method, target, *headers, body=body)

    async def get(self, target="/", *headers):
        return await self.request("GET", target, *headers)

    async def raw(self, data):
        """Send bytes and return all that comes back until the proxy closes."""
        async with await self.connect() as client:
            client.writer.write(data)
            return await client.reader.read()

    async def admin(self, path, body=None, method=None, **options):
        method = method or ("GET" if body is None and "data" not in options else "POST")
        async with self.session.request(
            method, self.admin_url + path, json=body, **options
        ) as response:
            is_json = response.content_type == "application/json"
            return response.status, await (response.json() if is_json else response.text())

    async def purge(self, **body):
        status, receipt = await self.admin("/v1/purge", body)
        assert status == 200, receipt
        return receipt

    async def notify(self, *urls, **body):
        status, receipt = await self.admin("/v1/notify", {"urls": urls, **body})
        assert status == 200, receipt
        return receipt

    async def explain(self, url):
        return (await self.admin("/v1/explain", params={"url": url}))[1]

    async def samples(self):
        text = (await self.admin("/metrics"))[1]
        return [s for family in text_string_to_metric_families(text) for s in family.samples]

    async def metric(self, name, **labels):
        return sum(
            s.value
            for s in await self.samples()
            if s.name == f"freshcache_{name}" and labels.items() <= s.labels.items()
        )


class LocalProxy(Proxy):
    """One that runs in the test's process, on the test's clock."""

    def __init__(self, scene, service):
        super().__init__(scene.session, service.listen.port, service.admin.port)
        self.scene, self.service, self.worker = scene, service, service.worker

    async def tick(self):
        """Start what is due in the background."""
        await self.worker.tick()

    async def stored(self):
        """A barrier: a large body may reach its client before it reaches the store."""
        await self.worker.cache.tasks.wait()

    async def settle(self):
        """Let all that is due in the background happen."""
        await self.worker.planner.plan_due()
        await self.worker.tick()
        await self.worker.cache.tasks.wait()
        await self.worker.shadows.run()

    async def reload(self, config):
        self.service.source.file.write_text(self.scene.with_origin(config))
        return await self.admin("/v1/reload", method="POST")

    async def enforce_timeouts(self):
        await self.worker.housekeep()

    @property
    def misses(self):
        return sum(each.misses for each in self.worker.engine.ledgers.values())

    async def waiting(self, count):
        """A barrier: that many requests have missed."""
        await until(lambda: self.misses >= count)

    async def stop(self):
        if self.service.ready:
            await self.service.__aexit__()


class Scene:
    @classmethod
    async def open(cls, stack, folder):
        self = cls()
        self.stack, self.folder, self.clock, self.count = stack, folder, Clock(), 0
        self.origin = await self.new_origin()
        self.session = await stack.enter_async_context(aiohttp.ClientSession())
        return self

    async def new_origin(self, **options):
        return await self.stack.enter_async_context(Origin(**options))

    def with_origin(self, config):
        return (
            config if config.startswith("origin =") else f'origin = "{self.origin.url}"\n{config}'
        )

    def config_file(self, config):
        self.count += 1
        file = self.folder / f"freshcache-{self.count}.toml"
        file.write_text(self.with_origin(config))
        return file

    async def proxy(self, config="", real_time=False, bus_port=None, **flags):
        source = Source(
            self.config_file(config), {"listen": "127.0.0.1:0", "admin": "127.0.0.1:0"} | flags
        )
        settings = source.load()
        limits = settings.config.limits.model_copy(update={"shutdown_timeout": 0.2})
        if "shutdown_timeout" not in config:
            object.__setattr__(
                settings, "config", settings.config.model_copy(update={"limits": limits})
            )
        service = await SingleProcess(
            source, settings, None if real_time else self.clock, bus_port
        ).__aenter__()
        proxy = LocalProxy(self, service)
        self.stack.push_async_callback(proxy.stop)
        return proxy

    async def workers(self, count, config=""):
        """Caches that are joined as one host's workers are, each with a port of its own."""
        hub = Hub()
        proxies = [await self.proxy(config, bus_port=HubPort(hub)) for _ in range(count)]
        for proxy in proxies * 2:
            await proxy.worker.member.beat()
        return proxies
