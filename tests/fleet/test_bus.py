"""Gaps in the stream, and what may be overheard."""

import random

import pytest

from freshcache.config.load import Source
from freshcache.proxy.fleet import messages
from freshcache.proxy.fleet.hub import Hub, HubPort
from freshcache.proxy.service import SingleProcess
from scene import CACHED, LocalProxy, reply, until
from scene.fleet import Valkey, shows

STREAM = "freshcache:0:events"


@pytest.mark.parametrize("fault", ["lost event", "unreadable event", "emptied"])
async def test_a_gap_has_every_copy_revalidated(scene, fault):
    bus = await Valkey.start(scene)
    proxy = await scene.proxy(f'bus = "{bus.url}"')
    await proxy.purge(urls=["/other"])
    await proxy.get()
    assert (await proxy.get()).hit
    epoch, number = (await bus.client.xrevrange(STREAM, count=1))[0][0].decode().split("-")
    if fault == "emptied":
        await bus.client.flushall()
        await proxy.purge(urls=["/other"])
    elif fault == "lost event":
        await bus.client.xadd(STREAM, {"event": b""}, id=f"{epoch}-{int(number) + 2}")
    else:
        await bus.client.xadd(
            STREAM, {"event": b"\x02from a later release"}, id=f"{epoch}-{int(number) + 1}"
        )
    await shows(proxy, "bus_gaps_total", 1)
    assert [(await proxy.get()).hit for _ in range(2)] == [False, True]


async def test_a_node_resumes_the_stream_after_losing_its_connection(scene):
    bus = await Valkey.start(scene)
    first, second = [await scene.proxy(f'bus = "{bus.url}"') for _ in range(2)]
    await second.get()
    await bus.client.client_kill_filter(_type="normal", skipme=True)
    await first.purge(urls=["/"])
    await until(lambda: second.metric("evictions_total", reason="purge"))
    assert await second.metric("cache_items") == 0


class Delayed(Hub):
    """Holds overheard replies back until a test lets them through."""

    def __init__(self):
        super().__init__()
        self.held = []

    def relay(self, sender, data):
        if isinstance(messages.decode(data), messages.Overheard):
            self.held.append((sender, data))
        else:
            super().relay(sender, data)

    def release(self, index=0):
        super().relay(*self.held.pop(index))


async def pair(scene, config=""):
    hub, proxies = Delayed(), []
    for _ in range(2):
        source = Source(scene.config_file(config), {"listen": 0, "admin": 0})
        service = SingleProcess(source, source.load(), scene.clock, HubPort(hub))
        proxies.append(LocalProxy(scene, await scene.stack.enter_async_context(service)))
    for proxy in proxies * 2:
        await proxy.worker.member.beat()
    return hub, *proxies


async def test_a_fetch_and_a_304_refresh_the_other_cache(scene):
    scene.origin.answer = lambda seen: (
        reply("", CACHED, status=304)
        if seen["If-None-Match"]
        else reply("page", CACHED, 'ETag: "a"', "xkey: t")
    )
    hub, first, second = await pair(scene)
    for count in (1, 2):
        await first.get()
        hub.release()
        response = await second.get()
        assert (response.hit, response.text, scene.origin.count) == (True, "page", count)
        scene.clock.advance(61)
    assert (await first.purge(tags=["t"]))["matched"] == 2


@pytest.mark.parametrize("what", [{"urls": ["/"]}, {"tags": ["t"]}])
async def test_overhearing_never_undoes_a_purge(scene, what):
    scene.origin.answer = lambda seen: reply(f"v{seen.number}", CACHED, "xkey: t")
    hub, first, second = await pair(scene)
    await first.get()
    await first.purge(**what)
    hub.release()
    assert (await second.get()).text == "v2"
    assert await second.metric("overheard_total", result="outdated") == 1


async def test_overhearing_never_replaces_a_newer_version(scene):
    versions = iter([5, 6, 4])
    scene.origin.answer = lambda seen: reply(
        f"v{seen.number}", CACHED, f"X-Version: {next(versions)}"
    )
    hub, first, second = await pair(scene)
    for _ in range(3):
        await first.get("/", "Cache-Control: no-cache")
    for index in (1, 0, 0):
        hub.release(index)
        assert (await second.get()).text == "v2"


async def test_private_replies_stay_home_and_a_large_one_only_expires_the_copy(scene):
    hub, first, second = await pair(scene, "overhear_size = 100")
    for header in ("Set-Cookie: a=b", "Vary: Cookie"):
        scene.origin.answer = reply("own", CACHED, header)
        await first.get("/own", "Cookie: id=1")
    assert not hub.held
    scene.origin.answer = reply("small", CACHED)
    await second.get()
    scene.origin.answer = reply("x" * 5000, CACHED)
    await first.get()
    assert len(hub.held[-1][1]) < 1000
    hub.release(-1)
    assert len((await second.get()).body) == 5000


async def test_damaged_messages_are_dropped_and_counted(scene):
    hub, first, second = await pair(scene)
    await first.get()
    rng, good = random.Random(0), hub.held[0][1]
    for _ in range(1500):
        data = bytearray(good)
        data[rng.randrange(len(data))] = rng.randrange(256)
        second.worker.member.on_message(bytes(data[: rng.choice([None, rng.randrange(len(data))])]))
        await second.worker.invalidator.apply(messages.Event("purge", prefixes=[(b"", b"/")]))
    assert await second.metric("bus_invalid_messages_total") > 700
    assert (await second.get()).status == 200


async def test_request_rates_are_fleet_wide(scene):
    _, *proxies = await pair(scene)
    for step in range(400):
        await proxies[step % 4 == 0].get()
        scene.clock.advance(0.1)
        for proxy in proxies:
            await proxy.worker.member.beat()
            await proxy.worker.member.exchange_counts()
    assert [(await proxy.explain("/"))["request_rate"] for proxy in proxies] == pytest.approx(
        [10, 10], rel=0.1
    )
