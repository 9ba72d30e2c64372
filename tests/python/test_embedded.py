"""`freshcache.proxy.Proxy`, as a guest in somebody's program."""

import asyncio
import itertools
import os
import socket
import sys
import threading
import urllib.request

import pytest

from freshcache import Policy
from freshcache.client import AsyncClient
from freshcache.proxy import Proxy, embedded
from freshcache.proxy.cache import stored
from freshcache.proxy.cache.flights import Flights
from scene import CACHED, reply, until
from scene.blocking import BlockingOrigin
from scene.processes import listening, run
from scene.tls import Authority

OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def get(url):
    with OPENER.open(url, timeout=20) as response:
        return response.read().decode()


def port(url):
    return int(url.rpartition(":")[2])


@pytest.fixture
def origin():
    numbers = itertools.count(1)

    def answer(peer, target, parser):
        peer.sock.sendall(reply(f"v{next(numbers)}", CACHED, "Connection: close"))

    with BlockingOrigin(answer) as running:
        yield running


def test_it_caches_purges_notifies_and_counts(origin):
    with Proxy(origin=origin.url) as proxy:
        assert [get(proxy.url + "/a") for _ in range(3)] == ["v1"] * 3
        assert proxy.metric("requests_total", outcome="hit") == 2
        assert proxy.metric("freshcache_requests_total") == 3
        assert (proxy.purge("/b"), proxy.purge(["/a"]), get(proxy.url + "/a")) == (0, 1, "v2")
        assert (proxy.notify(prefixes="/a"), get(proxy.url + "/a")) == (1, "v3")
        assert (proxy.notify("/a", version=9), get(proxy.url + "/a")) == (1, "v4")
        assert 'freshcache_requests_total{outcome="hit"} 2.0' in get(proxy.admin_url + "/metrics")
        with pytest.raises(ValueError, match="neither a path"):
            proxy.purge("a")
        with pytest.raises(ValueError, match="did you mean 'requests_total'"):
            proxy.metric("request_total")
        with pytest.raises(ValueError, match="did you mean 'outcome'"):
            proxy.metric("requests_total", outcomes="hit")


async def test_two_run_side_by_side_and_a_blocking_request_does_not_hang(origin):
    async with Proxy(origin=origin.url) as one, Proxy(origin=origin.url, token="é x") as two:
        assert [get(each.url) for each in (one, two, one, two)] == ["v1", "v2", "v1", "v2"]
        async with AsyncClient(two.admin_url, token="é x") as cache:
            await cache.purge("/")
        assert [get(each.url) for each in (one, two)] == ["v1", "v3"]
        assert [each.metric("requests_total", outcome="hit") for each in (one, two)] == [2, 1]
        assert asyncio.get_running_loop().get_exception_handler() is None


def test_keywords_beat_the_file_and_variables_are_not_read(origin, tmp_path, monkeypatch):
    file = tmp_path / "freshcache.toml"
    file.write_text(
        f'origin = "{origin.url}"\npolicy = "lfu"\nworkers = 4\nlisten = "unix:{tmp_path}/s"\n'
        'access_log = "access.log"'
    )
    monkeypatch.setenv("FRESHCACHE_TOKEN", "another proxy's")
    monkeypatch.setenv("FRESHCACHE_ADMIN", "http://127.0.0.1:1")
    with pytest.raises(ValueError, match="pass workers=1"):
        Proxy(file)
    with Proxy(file, workers=1) as proxy:
        assert (proxy.url, (tmp_path / "s").is_socket()) == (f"unix:{tmp_path}/s", True)
    with Proxy(str(file), workers=1, listen=0, key={"ignore_params": ["x"]}) as proxy:
        assert get(proxy.url + "/?x=1") == get(proxy.url + "/?x=2")
        assert proxy.metric("policy_info", policy="lfu") == 1
        file.write_text(file.read_text().replace("lfu", "lru"))
        with OPENER.open(proxy.admin_url + "/v1/reload", b"") as response:
            assert b'"needs_restart": []' in response.read()
        assert proxy.metric("policy_info", policy="lru") == 1
    assert len((tmp_path / "access.log").read_text().splitlines()) == 2


def test_a_policy_can_be_a_local_class(origin):
    class Choosy(Policy):
        def admit(self, item):
            return item.key.endswith("/kept")

    routes = [{"path": "/inherits/"}, {"path": "/own/", "policy": "lru"}]
    with Proxy(origin=origin.url, policy=Choosy, routes=routes) as proxy:
        urls = [proxy.url + path for path in ("/kept", "/other", "/inherits/", "/own/")]
        assert [get(url) == get(url) for url in urls] == [True, False, False, True]


def test_with_tls_the_url_says_so(origin, tmp_path):
    authority = Authority(tmp_path)
    pem = authority.issue("127.0.0.1")
    handlers = (
        urllib.request.ProxyHandler({}),
        urllib.request.HTTPSHandler(context=authority.trusting),
    )
    with (
        Proxy(origin=origin.url, tls={"cert": pem, "key": pem}) as proxy,
        urllib.request.build_opener(*handlers).open(proxy.url) as response,
    ):
        assert response.read() == b"v1"


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        ((), {}, "origin: required; pass origin="),
        (("http://127.0.0.1:1",), {}, "write origin='http"),
        (("missing.toml",), {}, "missing.toml"),
        ((), {"origin": "http://127.0.0.1:1", "max_stalenes": 5}, "did you mean 'max_staleness'"),
        (
            (),
            {"origin": "http://127.0.0.1:1", "capacity": "lots"},
            "capacity: 'lots' is not a size",
        ),
    ],
)
def test_a_wrong_setting_is_named_at_once(arguments, settings, message):
    with pytest.raises(ValueError, match=message):
        Proxy(*arguments, **settings)


def test_it_leaves_no_thread_or_descriptor_even_after_a_failed_start(origin, tmp_path):
    settings = {
        "origin": origin.url,
        "state_dir": tmp_path / "state",
        "disk": {"path": tmp_path / "disk", "capacity": "50MB"},
    }
    proxy = Proxy(**settings)
    with pytest.raises(RuntimeError, match="not running"):
        proxy.purge("/")
    with proxy:  # libuv opens a few descriptors for good
        assert get(proxy.url) == "v1"
    before = set(threading.enumerate()), len(os.listdir("/proc/self/fd"))
    with pytest.raises(KeyError), proxy:
        ports = port(proxy.url), port(proxy.admin_url)
        assert proxy.metric("cache_items") == 1
        with pytest.raises(RuntimeError, match="running already"), proxy:
            pass
        raise KeyError
    assert not any(map(listening, ports))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for key in ("listen", "admin"):
            blocked = Proxy(**settings, **{key: taken.getsockname()[1]})
            with pytest.raises(ValueError, match=f"{key}: cannot listen"), blocked:
                pass
    # The pools' threads are told to end, but not awaited.
    for thread in set(threading.enumerate()) - before[0]:
        thread.join(20)
        assert not thread.is_alive()
    assert len(os.listdir("/proc/self/fd")) <= before[1]


async def test_an_open_request_finishes_while_the_callers_loop_runs_on(scene):
    scene.origin.answer = reply("late")
    scene.origin.gate.clear()
    async with Proxy(origin=scene.origin.url) as proxy:
        url = proxy.url
        asking = asyncio.create_task(asyncio.to_thread(get, url))
        await until(lambda: scene.origin.count)
        closed = asyncio.create_task(until(lambda: not listening(port(url))))
        closed.add_done_callback(lambda _: scene.origin.gate.set())
    assert await asking == "late"


async def test_a_cancelled_start_leaves_nothing(scene):
    starting = asyncio.create_task(Proxy(origin=scene.origin.url).__aenter__())
    await asyncio.sleep(0)
    starting.cancel()
    await asyncio.wait([starting])
    assert starting.cancelled()
    assert "freshcache-proxy" not in [thread.name for thread in threading.enumerate()]


HOST = """
import asyncio, gc, logging, os, resource, signal, socket, sys, urllib.request
import prometheus_client

def state():
    with open("/proc/self/status") as status:
        caught = [line for line in status if line.startswith(("SigIgn", "SigCgt"))]
    loggers = logging.getLogger(), logging.getLogger("freshcache")
    return (
        [int(line.split()[1], 16) & (2**31 - 1) for line in caught],  # the rest is glibc's
        signal.set_wakeup_fd(-1),
        [(logger.level, list(logger.handlers), logger.propagate) for logger in loggers],
        (gc.isenabled(), gc.get_threshold(), gc.get_freeze_count()),
        type(asyncio.get_event_loop_policy()),
        [family.name for family in prometheus_client.REGISTRY.collect()],
        resource.getrlimit(resource.RLIMIT_NOFILE),
    )

resource.setrlimit(resource.RLIMIT_NOFILE, (500, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
systemd.bind(os.environ.setdefault("NOTIFY_SOCKET", "systemd"))
before = state()
from freshcache.proxy import Proxy

with Proxy(origin=sys.argv[1]) as proxy:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    opener.open(proxy.url).close()
    opener.open(proxy.admin_url + "/metrics").close()
    opener.open(proxy.admin_url + "/v1/reload", b"").close()
    assert state() == before, (state(), before)
assert state() == before
try:
    print("systemd was told", systemd.recv(100))
except BlockingIOError:
    systemd.close()
"""


async def test_it_changes_nothing_in_its_host_and_prints_nothing(scene):
    command = sys.executable, "-X", "dev", "-W", "ignore::DeprecationWarning", "-c", HOST
    environment = {k: v for k, v in os.environ.items() if k != "NOTIFY_SOCKET"}
    assert await run(scene, *command, scene.origin.url, env=environment) == (0, "")


@pytest.mark.parametrize("then", ["request", "purge", "notify"])
def test_a_page_that_was_just_received_counts_as_stored(then, monkeypatch):
    """The client has its last byte while the copy is still being compressed."""
    page, go_on = "word " * 200_000, threading.Event()

    def before(owner, name, action):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: (action(), real(*given))[1])

    def answer(peer, target, parser):
        peer.sock.sendall(reply(page, CACHED, "Content-Type: text/plain", "Connection: close"))

    before(stored, "recode", lambda: go_on.wait(20))
    with BlockingOrigin(answer) as origin, Proxy(origin=origin.url) as proxy:
        assert get(proxy.url) == page
        before(Flights, "find", go_on.set)
        before(embedded, "read_event", go_on.set)
        if then == "request":
            assert get(proxy.url) == page
            assert proxy.metric("requests_total", outcome="hit") == 1
            assert proxy.metric("requests_total") == 2
        else:
            assert getattr(proxy, then)("/") == 1
