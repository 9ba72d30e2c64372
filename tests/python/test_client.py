"""`freshcache.client` against a real proxy, and against admin ports that misbehave."""

import asyncio
import json
import sys
import threading
import tracemalloc

import pytest
from django.utils.functional import lazystr

from freshcache.client import AsyncClient, Client, Stats
from scene import CACHED, head, reply, until
from scene.processes import free_port, run

DONE = reply('{"matched": 0, "delivered": true}')
PATHS = "/a", "/caf%C3%A9", "/shop/1", "/tagged", "/other"
HELD = 1000
"""A delay so long that only a flush sends."""


def bodies(port):
    return [(seen.target, json.loads(seen.body)) for seen in port.seen]


@pytest.fixture
async def port(scene):
    """A stand-in for the admin port, which shows what is sent and can be held."""
    scene.origin.answer = DONE
    return scene.origin


async def filled(scene, config=""):
    scene.origin.answer = lambda seen: reply("x", CACHED, f"Surrogate-Key: {len(seen.target)}")
    proxy = await scene.proxy(config)
    for path in PATHS:
        await proxy.get(path)
    return proxy


@pytest.mark.parametrize("call", ["notify", "purge"])
async def test_urls_tags_and_prefixes_reach_the_proxy_in_one_request(scene, call, monkeypatch):
    proxy = await filled(scene, 'token = "sesame"')
    monkeypatch.setenv("FRESHCACHE_ADMIN", proxy.admin_url.removeprefix("http://"))
    monkeypatch.setenv("FRESHCACHE_TOKEN", "sesame\n")
    cache = Client(delay=HELD)
    getattr(cache, call)(lazystr("/a"), ["/café"])
    getattr(cache, call)("/a", tags=[len("/tagged")], prefixes="/shop/")
    assert cache.stats == Stats(pending=4)
    assert await asyncio.to_thread(cache.close, 20)
    assert [(await proxy.get(path)).hit for path in PATHS] == [False] * 4 + [True]
    assert cache.stats == Stats(sent=4)
    assert sum(proxy.worker.cache.counters.events.values()) == 1


async def test_it_sends_by_itself_and_then_has_no_thread(port):
    Client(port.url).purge("/a", soft=True)
    await until(lambda: port.count)
    assert bodies(port) == [("/v1/purge", {"urls": ["/a"], "soft": True})]
    await until(lambda: "freshcache-client" not in [t.name for t in threading.enumerate()])


async def test_merged_versions_never_hide_a_change(port):
    async with AsyncClient(port.url, delay=HELD, timeout=20) as cache:
        for url, version in [("/a", 7), ("/a", 5), ("/b", 3), ("/b", None), ("/c", "x")]:
            await cache.notify(url, version=version)
    assert bodies(port) == [("/v1/notify", {"urls": [{"url": "/a", "version": 7}, "/b", "/c"]})]


async def test_a_change_during_its_own_request_is_sent_again(port):
    port.gate.clear()
    async with AsyncClient(port.url, timeout=20) as cache:
        await cache.purge("/a")
        await until(lambda: port.count)
        await cache.purge("/a")
        port.gate.set()
    assert bodies(port) == [("/v1/purge", {"urls": ["/a"]})] * 2


async def test_what_is_invalid_is_counted_and_spoils_nothing_else(scene, caplog):
    def failing():
        yield "/shop/1"
        raise ZeroDivisionError

    proxy = await filled(scene)
    async with AsyncClient(proxy.admin_url, timeout=20) as cache:
        await cache.purge("a", None, "", "/" + "x" * 20_000, b"\xff", b"/a", failing(), tags=None)
        assert not await cache.flush()
        assert cache.stats == Stats(sent=2, invalid=6)
        assert await cache.flush()
    assert [(await proxy.get(path)).hit for path in PATHS] == [False, True, False, True, True]
    assert [record.getMessage() for record in caplog.records] == [
        "not sent to freshcache: 'a' is neither a path that starts with / nor an http(s) URL"
    ]


async def test_batches_shrink_to_the_proxys_limit(scene):
    proxy = await filled(scene, "limits = { admin_body = 2000 }")
    async with AsyncClient(proxy.admin_url, delay=HELD, timeout=20) as cache:
        await cache.purge((f"/{n}" for n in range(1500)), "/" + "x" * 3000, "/a")
    assert cache.stats == Stats(sent=1501, invalid=1)
    assert not (await proxy.get("/a")).hit


async def test_changes_wait_for_a_proxy_that_is_down(scene, caplog):
    cache = AsyncClient(f"127.0.0.1:{(number := free_port())}", timeout=1000)
    await cache.notify("/a")
    assert [await cache.flush() for _ in range(2)] == [False, False]
    assert cache.stats.pending == 1 and cache.stats.failures >= 2
    proxy = await scene.proxy(admin=number)
    await until(lambda: cache.stats.sent)
    assert proxy.worker.cache.counters.events["notify"] == 1
    assert caplog.text.count(f"cannot reach the admin port at http://127.0.0.1:{number}") == 1


async def test_a_wrong_token_is_logged_but_not_shown(scene, caplog):
    proxy = await scene.proxy('token = "sesame"')
    async with AsyncClient(proxy.admin_url, token="barley", timeout=20) as cache:
        await cache.purge("/a")
    await cache.purge("/b")
    assert (cache.stats.sent, cache.stats.dropped, cache.stats.pending) == (0, 2, 0)
    assert "the purge was refused: send the token" in caplog.text
    assert "was not told of 1 changes" in caplog.text
    assert "barley" not in caplog.text + repr(cache)


async def trickle(seen):
    yield head("Content-Length: 60000")
    for _ in range(6000):
        yield b" "
        await asyncio.sleep(0.01)


@pytest.mark.parametrize(
    ("answer", "logged"),
    [
        (trickle, "timed out"),
        (None, "cannot reach"),
        (b"SSH-2.0\r\n", "is not a freshcache admin port"),
        (reply("<html>"), "is not a freshcache admin port"),
        (reply("[" * 100_000), "is not a freshcache admin port"),
        (reply("", "Location: /", status=307), "is not a freshcache admin port"),
        (reply('{"error": "no\\nworker"}', status=503), "refused: no worker"),
    ],
    ids=["trickle", "closed", "not HTTP", "a page", "huge", "redirect", "503"],
)
async def test_a_port_that_misbehaves_costs_one_failure(port, caplog, answer, logged):
    port.answer = answer
    patience = 0.3 if answer is trickle else 20
    async with AsyncClient(port.url, request_timeout=patience, timeout=1000) as cache:
        await cache.purge("/a")
        assert not await cache.flush()
        assert logged in caplog.text
        port.answer = DONE
        await until(cache.flush)
    assert (cache.stats.sent, cache.stats.dropped) == (1, 0)


async def test_a_silent_proxy_holds_up_nothing_and_memory_stays_bounded(port):
    port.gate.clear()
    cache = Client(port.url, timeout=0.01, request_timeout=1000, max_memory=200_000)
    cache.purge("/first")
    await until(lambda: port.count)
    cache.purge("/purged")
    tracemalloc.start()
    for number in range(5000):
        cache.notify(f"/articles/{number}", version=number)
    used = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert used < 200_000
    assert not cache.flush()
    kept = cache.stats.pending
    assert cache.stats == Stats(pending=kept, dropped=5002 - kept)
    port.gate.set()
    assert await asyncio.to_thread(cache.close, 20)
    _, purged, notified = (body["urls"] for _, body in bodies(port))
    assert purged == ["/purged"]
    assert [each["version"] for each in notified] == list(range(5002 - kept, 5000))


async def test_threads_lose_nothing(port):
    cache = Client(port.url, delay=0, timeout=20)

    def write(thread):
        for number in range(1000):
            cache.notify(f"/{thread}/{number}")
        return cache.flush()

    assert all(await asyncio.gather(*(asyncio.to_thread(write, n) for n in range(4))))
    urls = [url for _, body in bodies(port) for url in body["urls"]]
    assert len(urls) == len(set(urls)) == cache.stats.sent == 4000


async def test_without_a_thread_a_flush_does_the_sending(port, monkeypatch):
    start = threading.Thread.start

    def refuse(thread):
        if thread.name == "freshcache-client":
            raise RuntimeError("can't create new thread at interpreter shutdown")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", refuse)
    (cache := Client(port.url)).notify("/a")
    assert await asyncio.to_thread(cache.close, 20) and port.count == 1


@pytest.mark.parametrize(
    ("given", "url"),
    [
        ("8081", "http://127.0.0.1:8081"),
        (" HTTP://LocalHost:81/ ", "http://localhost:81"),
        ("https://[::1]", "https://[::1]:443"),
    ],
)
def test_addresses(given, url):
    assert repr(Client(given)) == f"Client({url!r})"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"admin": "http://127.0.0.1:8081/v1/notify"}, "not an admin address"),
        ({"admin": "127.0.0.1:99999"}, "not an admin address"),
        ({"admin": "http://me:secret@127.0.0.1"}, "must not hold a password"),
        ({"token": "a\r\nb"}, "line break"),
        ({"timeout": "2s"}, "timeout: '2s' is not a number of seconds"),
        ({"max_memory": 0}, "max_memory: must be above 0"),
    ],
)
def test_a_wrong_setting_fails_at_the_start(settings, message):
    with pytest.raises(ValueError, match=message):
        Client(**settings)


FORKS = """
import atexit, multiprocessing, os, sys
from freshcache.client import Client

cache = Client(sys.argv[1], delay=1000, timeout=20)
cache.notify("/parent")
if not (child := os.fork()):
    cache.notify("/fork")
    sys.exit()
os.waitpid(child, 0)
for way in ("fork", "spawn"):
    process = multiprocessing.get_context(way).Process(target=cache.notify, args=[f"/by-{way}"])
    process.start()
    process.join()
atexit.register(cache.notify, "/atexit")
"""


async def test_each_process_sends_its_own_changes_once_at_exit(scene, port):
    command = sys.executable, "-W", "ignore::DeprecationWarning", "-c", FORKS, port.url
    assert await run(scene, *command) == (0, "")
    sent = [body["urls"] for _, body in bodies(port)]
    assert sent == [["/fork"], ["/by-fork"], ["/by-spawn"], ["/parent", "/atexit"]]


LIGHT = """
import sys
before = set(sys.modules)
from freshcache.client import Client
loaded = {name.partition(".")[0] for name in set(sys.modules) - before}
print(loaded - sys.stdlib_module_names, "asyncio" in loaded)
Client(sys.argv[1], timeout=0.1, request_timeout=1000).purge("/a")
"""


async def test_it_needs_only_the_standard_library_and_a_silent_proxy_lets_it_exit(scene, port):
    port.gate.clear()
    assert await run(scene, sys.executable, "-c", LIGHT, port.url) == (
        0,
        f"{{'freshcache'}} False\nfreshcache at {port.url} was not told of 1 changes\n",
    )
