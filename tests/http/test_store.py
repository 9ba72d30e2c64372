"""The memory limit, and large purges."""

import asyncio

import pytest

from freshcache.engine.reply import Reply
from freshcache.proxy.cache.events import Event
from scene import CACHED, reply


async def test_every_index_shrinks_with_eviction(scene):
    scene.origin.answer = lambda seen: reply(bytes(1000), CACHED, f"xkey: all {seen.target}")
    proxy = await scene.proxy('capacity = "50kB"\npolicy = "lru"\nlimits.tracked_keys = 100')
    async with await proxy.connect() as client:
        for number in range(400):
            await client.request("GET", f"/{number}", f"Host: host{number}.test")
    store, items = proxy.worker.cache.store, await proxy.metric("cache_items")
    assert 10 < items < 25 and await proxy.metric("cache_bytes") <= 50_000
    assert len(store.hosts) == len(set().union(*store.by_host)) == items
    assert len(set().union(*store.by_tag)) == items + 1
    assert await proxy.metric("tracked_keys") == 100
    await proxy.purge(tags=["all"])
    assert not any([store.hosts, *store.by_host, *store.by_tag, await proxy.metric("cache_bytes")])


async def test_a_large_reply_makes_room_for_itself(scene):
    scene.origin.answer = lambda seen: reply(
        bytes(400_000 if seen.target == "/large" else 5000), CACHED
    )
    proxy = await scene.proxy('capacity = "500kB"\npolicy = "lru"')
    for path in [*(f"/{number}" for number in range(100)), "/large"]:
        await proxy.get(path)
    await proxy.settle()
    assert (await proxy.get("/large")).hit and await proxy.metric("cache_bytes") <= 500_000


@pytest.mark.parametrize(
    "event",
    [
        Event("purge", tags=[b"all"]),
        pytest.param(Event("purge", prefixes=[(b"", b"/")]), marks=pytest.mark.slow),
    ],
)
async def test_a_purge_of_100_000_copies_gives_way_to_requests(scene, event):
    scene.origin.answer = reply("page", CACHED, "xkey: all")
    proxy = await scene.proxy('policy = "lru"')
    await proxy.get()
    cache = proxy.worker.cache
    copy = cache.store.variants(b"site.test", b"/")[0].payload
    for number in range(100_000):
        cache.keep(
            cache.router.place(b"site.test", b"/%d" % number),
            copy,
            Reply(1, 1, scene.clock(), lifetime=60),
            None,
        )
    purging, left = asyncio.create_task(proxy.service.submit(event)), [cache.engine.room.items]
    while not purging.done():
        await asyncio.sleep(0)
        left.append(cache.engine.room.items)
    assert (purging.result().matched, left[-1]) == (100_001, 0)
    assert max(before - after for before, after in zip(left, left[1:], strict=False)) < 5000  # noqa: RUF007
