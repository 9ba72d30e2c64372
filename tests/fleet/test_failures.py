"""Real nodes and a real bus, with parts of them killed and frozen under load."""

import asyncio
import os
import signal
import time

import pytest

from scene import reply, until
from scene.fleet import Valkey, joined, load, nodes, shows, tls_front
from scene.processes import serve
from scene.tls import Authority

BOUND = 1.5  # `bus_timeout`, and the half second that the docs add to it


class Site:
    def __init__(self, scene):
        self.version = 1
        scene.origin.answer = lambda seen: reply(f"v{self.version}", "Cache-Control: max-age=3600")

    async def cached_on(self, proxies):
        for proxy in proxies:

            async def hits(proxy=proxy):
                response = await proxy.get()
                return response.hit and response.text == f"v{self.version}"

            await until(hits)

    async def purge(self, through, others):
        """Returns the receipt, having checked that the old copy is gone here at once and elsewhere in time."""
        self.version += 1
        receipt = await through.purge(urls=["/"])
        deadline, new = time.monotonic() + BOUND, f"v{self.version}"
        assert (await through.get()).text == new
        for proxy in others:
            while True:
                asked = time.monotonic()
                if (await proxy.get()).text == new:
                    break
                assert asked < deadline, "a purged copy outlived the bound"
                await asyncio.sleep(0.02)
        return receipt


@pytest.mark.slow
async def test_losing_the_planner_the_bus_and_its_contents(scene):
    bus, site = await Valkey.start(scene), Site(scene)
    proxies = await nodes(scene, 3, scene.config_file(f'bus = "{bus.url}"\nbus_timeout = 1'))

    async def planners():
        return [proxy for proxy in proxies if await proxy.metric("planner_leader")]

    async with load(proxies):
        await site.cached_on(proxies)
        assert (await site.purge(proxies[0], proxies[1:]))["delivered"]

        (planner,) = await until(planners)
        proxies.remove(planner)
        await planner.process.kill()
        await joined(proxies)
        assert len(await until(planners)) == 1

        await site.cached_on(proxies)
        os.kill(bus.process.pid, signal.SIGSTOP)
        try:
            assert not (await site.purge(proxies[0], proxies[1:]))["delivered"]
            await shows(proxies[1], "bus_up", 0)
        finally:
            os.kill(bus.process.pid, signal.SIGCONT)
        for proxy in proxies:
            await shows(proxy, "bus_up", 1)

        await site.cached_on(proxies)
        await bus.process.kill()
        await proxies[0].process.says(r"(?s)no bus.*is back.*no bus")
        assert not (await site.purge(proxies[0], proxies[1:]))["delivered"]
        purged = await proxies[1].metric("evictions_total", reason="purge")
        await bus.run()
        await shows(proxies[1], "evictions_total", purged + 1)  # the purge that was kept arrives
        await joined(proxies)
        await site.cached_on(proxies)
        assert (await site.purge(proxies[1], proxies[:1]))["delivered"]
    assert all(
        "sesame" not in proxy.process.output and "Traceback" not in proxy.process.output
        for proxy in proxies
    )


async def test_workers_on_two_hosts_over_tls(scene):
    authority, plain = Authority(scene.folder), await Valkey.start(scene)
    port = await tls_front(scene, plain.port, authority.serving("127.0.0.1"))
    url, site = f"rediss://:sesame@127.0.0.1:{port}?ssl_ca_certs={authority.file}", Site(scene)
    proxies = await asyncio.gather(
        serve(scene, "--bus", url, "--workers", 2), serve(scene, "--bus", url)
    )
    await joined(proxies, 3)
    for through, other in (proxies, proxies[::-1]):
        await site.cached_on(proxies)
        assert (await site.purge(through, [other] * 10))["delivered"]


async def test_a_wrong_password_is_named_and_the_proxy_serves(scene):
    bus = await Valkey.start(scene)
    proxy = await serve(scene, "--bus", bus.url.replace("sesame", "wrong"))
    assert (await proxy.get()).status == 200 and "password" in proxy.process.output
    assert not (await proxy.purge(urls=["/"]))["delivered"]
