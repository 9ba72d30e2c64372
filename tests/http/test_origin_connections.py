"""Connections to the origin: reused, retired, and made to the right name."""

import asyncio
import contextlib
import random
import socket

import pytest

from freshcache.proxy.net.turns import Turns
from scene import reply, until
from scene.tls import Authority


@pytest.fixture(autouse=True)
def uncacheable(scene):
    scene.origin.answer = reply("page")


async def test_unsafe_requests_reuse_a_young_connection_only(scene):
    proxy = await scene.proxy()
    for _ in range(20):
        await proxy.request("POST", "/", body=b"x")
    for _ in range(3):
        scene.clock.advance(2)
        await proxy.request("POST", "/", body=b"x")
    assert [seen.on_connection for seen in scene.origin.seen] == [*range(1, 21), 1, 1, 1]
    await until(lambda: len(scene.origin.tasks) == 1)


async def test_an_unsafe_request_is_not_repeated_when_its_young_connection_closes(scene):
    scene.origin.answer = lambda seen: reply("done") if seen.on_connection == 1 else None
    proxy = await scene.proxy()
    statuses = [(await proxy.request("POST", "/", body=b"x")).status for _ in range(5)]
    assert (statuses, scene.origin.count) == ([200, 502, 200, 200, 200], 5)


async def test_idle_and_old_connections_are_retired(scene):
    proxy = await scene.proxy()
    for _ in range(9):
        await proxy.get()
        scene.clock.advance(10.1)
    assert [seen.on_connection for seen in scene.origin.seen] == [1, 2, 3, 4, 5, 6, 7, 1, 2]
    scene.clock.advance(6)
    await proxy.worker.housekeep()
    await until(lambda: not scene.origin.tasks)


async def test_a_silent_first_address_gives_way_to_the_second(scene, monkeypatch):
    port = scene.origin.port
    with contextlib.ExitStack() as stack:
        stack.enter_context(socket.create_server(("127.0.0.2", port), backlog=0))
        stack.enter_context(socket.create_connection(("127.0.0.2", port)))  # its queue is now full

        async def resolve(self, host, *_, **__):
            found = ["127.0.0.2", "127.0.0.1"] if host == "two.test" else [host]
            return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (each, port)) for each in found]

        monkeypatch.setattr(type(asyncio.get_running_loop()), "getaddrinfo", resolve)
        proxy = await scene.proxy(f'origin = "http://two.test:{port}"')
        assert (await proxy.get()).text == "page"


async def test_a_name_that_gets_a_new_address_is_followed(scene, monkeypatch):
    current, moved = scene.origin, await scene.new_origin()
    moved.answer = reply("moved")

    async def resolve(self, host, port, *_, **__):
        address = "127.0.0.1", current.port if host == "moving.test" else port
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", address)]

    monkeypatch.setattr(type(asyncio.get_running_loop()), "getaddrinfo", resolve)
    proxy = await scene.proxy(f'origin = "http://moving.test:{current.port}"')
    texts = []
    for _ in range(8):  # never idle for long
        texts.append((await proxy.get()).text)
        current = moved
        scene.clock.advance(10.1)
    assert (texts[0], texts[-1]) == ("page", "moved")


async def test_a_reload_applies_a_changed_authority(scene):
    origin = await scene.new_origin(ssl=Authority(scene.folder).serving("127.0.0.1"))
    config = f'origin = "{origin.url}"\norigin_ca = "ca.pem"'
    proxy = await scene.proxy(config)
    await proxy.reload(config)
    assert (await proxy.get("/a")).status == 200
    Authority(scene.folder)
    await proxy.reload(config)
    assert (await proxy.get("/b")).status == 502


@pytest.mark.parametrize(
    ("name", "status"), [("site.test", 200), ("127.0.0.1", 200), ("other.test", 502)]
)
async def test_origin_host_names_an_https_origin_that_is_given_by_address(scene, name, status):
    context, asked_for = Authority(scene.folder).serving(name), []
    context.sni_callback = lambda _, name, __: asked_for.append(name)
    origin = await scene.new_origin(ssl=context)
    proxy = await scene.proxy(
        f'origin = "{origin.url}"\norigin_ca = "ca.pem"\norigin_host = "site.test:8443"'
    )
    assert ((await proxy.get()).status, asked_for[0]) == (status, "site.test")


@pytest.mark.parametrize("seed", range(5))
async def test_turns_are_capped_and_never_lost(seed):
    rng, turns, open_ = random.Random(seed), Turns(16), []
    for _ in range(2000):
        if rng.random() < 0.52 or not open_:
            open_.append(turns.take(rng.choice([b"/a/1", b"/a/b", b"/c", b"/d/e/2"])))
        else:
            turns.give_back(*open_.pop(rng.randrange(len(open_))))
        running = sum(granted is None or granted.done() for _, granted in open_)
        assert min(len(open_), 14) <= running <= 16
