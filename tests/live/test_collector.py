"""Frozen cycles are never freed, so the proxy must leave none and must tell of others'."""

import asyncio
import contextlib
import gc
import socket
from collections import Counter

import pytest
from disk.shelves import SLICE, File, disk

from freshcache.proxy.collector import LeakWatch
from scene import CACHED, reply, until
from scene.tls import Authority

DAY = 86_400


@pytest.mark.parametrize(
    ("daily_allocations", "warned"),
    [([900], False), ([100, 140, 90, 149], False), ([100, 120, 140, 160], True)],
)
def test_only_growth_after_the_first_day_is_taken_for_a_leak(caplog, daily_allocations, warned):
    allocations = [0]
    watch = LeakWatch(0, lambda: allocations[-1])
    for day, count in enumerate(daily_allocations, 1):
        allocations.append(count)
        watch.check(day * DAY)
    assert ("reference cycles" in caplog.text) == warned


@contextlib.asynccontextmanager
async def no_cycles(proxy):
    """Fails if the block leaves garbage with an error, a transport or an object of ours."""
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        yield
        await proxy.settle()
        await until(lambda: not proxy.worker.listener.connections)
        gc.collect()
        kinds = Counter(type(each) for each in gc.garbage)
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not {
        kind: count
        for kind, count in kinds.items()
        if issubclass(kind, BaseException) or kind.__module__.startswith(("freshcache", "aiofast"))
    }


async def test_requests_evictions_and_reloads_leave_no_cycles(scene):
    answers = [reply(bytes(size), CACHED) for size in (10, 400_000)] + [
        reply("", "Cache-Control: private"),
        None,
    ]
    scene.origin.answer = lambda seen: answers[int(seen.target[1:]) % 4]
    proxy = await scene.proxy(config := 'max_items = 3\nmax_staleness = "1m"')
    async with no_cycles(proxy):
        for number in range(24):
            await proxy.request(*[("GET", f"/{number}"), ("POST", f"/{number}")][number % 3 == 0])
        await proxy.reload(config)


@pytest.mark.parametrize("method", ["GET", "POST"])
async def test_a_slow_or_absent_origin_leaves_no_cycles(scene, method):
    proxy = await scene.proxy('limits.origin_timeout = "50ms"')
    scene.origin.gate.clear()
    async with no_cycles(proxy):
        assert (await proxy.request(method, "/a")).status == 504
    await scene.origin.stop()
    async with no_cycles(proxy):
        assert (await proxy.request(method, "/b")).status == 502


async def test_an_origin_that_never_shakes_hands_leaves_no_cycles(scene):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"https://127.0.0.1:{silent.getsockname()[1]}"
        proxy = await scene.proxy(f'origin = "{url}"\nlimits.connect_timeout = "50ms"')
        async with no_cycles(proxy):
            assert (await proxy.get()).status == 504


@pytest.mark.parametrize("second_name", ["", 'origin_host = "site.test"'])
async def test_a_refused_certificate_leaves_no_cycles(scene, second_name):
    origin = await scene.proxy(Authority(scene.folder).config())
    proxy = await scene.proxy(f'origin = "https://127.0.0.1:{origin.port}"\n{second_name}')
    async with no_cycles(proxy):
        assert (await proxy.get()).status == 502


@pytest.mark.parametrize("sent", [b"", b"\x16\x03\x01", b"GET / HTTP/1.1\r\n\r\n"])
@pytest.mark.parametrize("leaves", [False, True])
async def test_a_failed_handshake_of_a_client_leaves_no_cycles(scene, sent, leaves):
    proxy = await scene.proxy(Authority(scene.folder).config() + 'limits.header_timeout = "50ms"')

    def fail():
        with socket.create_connection(("127.0.0.1", proxy.port), 10) as sock:
            sock.sendall(sent)
            if leaves:
                sock.shutdown(socket.SHUT_WR)
            with contextlib.suppress(ConnectionResetError):
                while sock.recv(1000):
                    pass

    async with no_cycles(proxy):
        await asyncio.to_thread(fail)


async def test_a_full_disk_leaves_no_cycles(scene):
    file = scene.origin.answer = File(3 * 2**19)
    proxy = await scene.proxy(disk(scene, "1MiB", 4 * SLICE))
    async with no_cycles(proxy):
        assert (await proxy.get("/")).body == file.body
