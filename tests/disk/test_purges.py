"""Once a purge or a notification is acknowledged, the old copy does not come from disk."""

import asyncio
import contextlib
import os
import re
import signal
import threading

import pytest
from disk.shelves import NO_MEMORY, SLICE, File, disk, tidy

from freshcache.proxy.cache.events import Event
from scene import CACHED, reply, until
from scene.processes import serve

WAYS = {
    "url": lambda proxy: proxy.purge(urls=["http://site.test/a/b"]),
    "path": lambda proxy: proxy.purge(urls=["/a/b"]),
    "tag": lambda proxy: proxy.purge(tags=["t"]),
    "prefix": lambda proxy: proxy.purge(prefixes=["/a"]),
    "soft": lambda proxy: proxy.purge(tags=["t"], soft=True),
    "unsafe": lambda proxy: proxy.request("POST", "/a/b", body=b""),
    "notification": lambda proxy: proxy.notify("/a/b"),
}
each_way = pytest.mark.parametrize("way", WAYS)


def tagged(size=100):
    return File(size, lines=(CACHED, "xkey: t"))


@each_way
async def test_no_worker_serves_the_old_copy(scene, way):
    one, other = await scene.workers(2, NO_MEMORY + disk(scene))
    for size in (100, 2 * SLICE, 6 * SLICE):
        file = scene.origin.answer = tagged(size)
        file.version = size
        await one.purge(prefixes=["/"])
        await one.get("/a/b")
        await one.stored()
        assert (await other.get("/a/b")).hit
        file.version += 1
        await WAYS[way](other)
        assert [(await each.get("/a/b")).body for each in (one, other)] == [file.body] * 2
        await tidy(one, other)


async def test_a_purge_spares_what_it_does_not_name(scene):
    scene.origin.answer = tagged()
    proxy = await scene.proxy(NO_MEMORY + disk(scene))
    await proxy.get("/a/b")
    await proxy.stored()
    spared = await proxy.purge(urls=["http://other.test/a/b", "/a"], tags=["u"], prefixes=["/b"])
    assert spared["matched"] == 0
    assert (await proxy.get("/a/b")).hit
    assert (await proxy.purge(tags=["t"]))["matched"] == 1


@each_way
async def test_nor_a_copy_that_was_waiting_to_be_written(scene, way):
    file = scene.origin.answer = tagged()
    one, other = await scene.workers(2, NO_MEMORY + disk(scene))
    release = threading.Event()
    scene.stack.callback(release.set)
    stall = asyncio.create_task(one.worker.disk.volume.change(lambda _: release.wait(20)))
    old, before = (await one.get("/a/b")).body, one.worker.cache.events.ticket()
    file.version += 1
    purge = asyncio.create_task(WAYS[way](other))
    await until(lambda: other.worker.cache.events.ticket() > before)
    assert not purge.done()
    release.set()
    await asyncio.gather(stall, purge)
    await one.stored()
    assert old != (await other.get("/a/b")).body == (await one.get("/a/b")).body


async def test_nor_one_from_a_worker_that_never_hears_of_the_purge(scene):
    """As when it dies between its write and the event."""
    file = scene.origin.answer = tagged()
    deaf, other = [await scene.proxy(NO_MEMORY + disk(scene)) for _ in range(2)]
    scene.origin.gate.clear()
    visit = asyncio.create_task(deaf.get("/a/b"))
    await until(lambda: scene.origin.open_now)
    file.version += 1
    await other.worker.invalidator.apply(Event("purge", tags=[b"t"]))
    scene.origin.gate.set()
    assert (await visit).body != file.body
    await deaf.stored()
    assert (await other.get("/a/b")).body == file.body


async def test_a_gap_in_the_bus_has_copies_validated(scene):
    scene.origin.answer = tagged()
    (proxy,) = await scene.workers(1, NO_MEMORY + disk(scene))
    await proxy.get("/")
    proxy.worker.member.on_sync((1, 1), gap=True)
    assert "fwd-status=304" in (await proxy.get("/"))["Cache-Status"]
    assert (await proxy.get("/")).hit


@pytest.mark.parametrize("size", [100, 6 * SLICE])
async def test_after_a_restart_a_copy_is_validated_and_not_fetched_again(scene, size):
    file = scene.origin.answer = tagged(size)
    proxy = await scene.proxy(disk(scene))
    await proxy.get("/")
    await proxy.stored()
    await proxy.stop()
    proxy = await scene.proxy(disk(scene))
    first, second = await proxy.get("/"), await proxy.get("/")
    assert "fwd-status=304" in first["Cache-Status"]
    assert (first.body, second.body, second.hit, scene.origin.count) == (
        file.body,
        file.body,
        True,
        2,
    )


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
async def test_a_purge_holds_across_kill_9(scene, workers):
    """The origin says 304 to any condition, so only a copy that is gone is fetched again."""
    scene.origin.answer = lambda seen: reply(
        "" if seen["If-None-Match"] else f"v{seen.number}",
        CACHED,
        'ETag: "same"',
        status=304 if seen["If-None-Match"] else 200,
    )
    file = scene.config_file(f"workers = {workers}\n{NO_MEMORY}{disk(scene)}")
    proxy = await serve(scene, "--config", file)
    assert [(await proxy.get(path)).text for path in ("/kept", "/purged")] == ["v1", "v2"]

    async def written():
        return await proxy.metric("disk_items") == 2

    await until(written)
    await proxy.purge(urls=["/purged"])
    children = re.findall(r"worker \d is process (\d+)", proxy.process.output)
    for pid in [proxy.process.pid, *children]:
        with contextlib.suppress(ProcessLookupError):
            os.kill(int(pid), signal.SIGKILL)
    await proxy.process.child.wait()
    proxy = await serve(scene, "--config", file)
    assert [(await proxy.get(path)).text for path in ("/kept", "/purged")] == ["v1", "v4"]
