"""Random interleavings of requests, updates, purges, origin faults and reloads, against a model.

Each body says which version it is, whose it is, and when the origin made it, so that every
response can be judged alone.
"""

import asyncio
import gzip
import random
import time
from pathlib import Path

import pytest

from freshcache.plugins import POLICIES, installed
from scene import chunk, head, http2, reply
from scene.processes import serve
from scene.tls import Authority

UNRULY = f"{Path(__file__).parents[1]}/policies/unruly.py:Unruly"
PATHS = [f"/{area}/{number}" for area in ("managed", "governed", "unstated") for number in (0, 1)]
CEILINGS = (5, 20)
LIFETIME = "Cache-Control: max-age=8, stale-while-revalidate=4, stale-if-error=30"
LONG_AGO = "Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT"
PADDING = " " * 2000  # makes a body worth compressing


class World:
    def __init__(self, scene, policy, seed):
        self.scene, self.policy, self.random = scene, policy, random.Random(seed)
        self.version = dict.fromkeys(PATHS, 1)
        self.purged_below = dict.fromkeys(PATHS, 0)
        self.confirmed = {}
        self.ceiling = CEILINGS[1]
        self.held, self.open, self.hits, self.lies, self.codings = [], [], 0, 0, set()
        self.clock, self.origin, self.trust, self.top = scene.clock, scene.origin, None, ""

    async def use_tls(self):
        authority = Authority(self.scene.folder)
        self.origin = await self.scene.new_origin(ssl=authority.serving("127.0.0.1"))
        self.trust, self.top = authority.trusting, authority.config()

    def config(self, policy, ceiling):
        return (
            f'origin = "{self.origin.url}"\n{self.top}policy = "{policy}"\nmax_items = 5\n'
            f'[[routes]]\npath = "/managed"\nmax_staleness = {ceiling}'
        )

    def page(self, seen):
        """Its header lines, its body and its owner."""
        path, pick = seen.target, self.random.choice
        version, user = self.version[path], seen["Cookie"] or seen["Authorization"]
        lines = [f"X-Version: {version}", f"xkey: tag{path}", "Content-Type: text/plain"]
        lines += ["Vary: Accept-Encoding", LONG_AGO if path.startswith("/unstated") else LIFETIME]
        if seen["Cookie"] and path.startswith("/governed"):
            # A stated lifetime offers a reply to all, so a personal one has to say that it is.
            mark = pick(["Cache-Control: private", "Set-Cookie: a=b", None])
            lines, user = ([*lines, mark], user) if mark else (lines, None)
        body, tag = f"{version} {user or 'anyone'}{PADDING}end".encode(), f'"{version}"'
        if "gzip" in (seen["Accept-Encoding"] or "") and path.endswith("1"):
            body, tag = gzip.compress(body), f'"{version}-gzip"'
            lines.append("Content-Encoding: gzip")
        return [f"ETag: {tag}", *lines], body, user

    async def answer(self, seen):
        luck, (lines, body, user) = self.random.random(), self.page(seen)
        condition = None if user else seen["If-None-Match"]
        if luck >= 0.1:
            self.confirmed[seen.target, self.version[seen.target]] = self.clock()
        if self.random.random() < 0.3:
            self.held.append(asyncio.Event())
            await self.held[-1].wait()
        if luck < 0.05:
            yield reply("failed", status=503)
        elif luck < 0.1:
            yield head(*lines, "Transfer-Encoding: chunked") + chunk(body[:-2])
            yield None
        elif f"ETag: {condition}" in lines:
            yield head(*lines, status=304)
        elif condition and luck < 0.7:  # "not modified", of another version than was asked about
            self.lies += 1
            yield head(*lines, status=304)
        else:
            yield head(*lines, "Transfer-Encoding: chunked") + chunk(body[:2])
            await asyncio.sleep(0)
            yield chunk(body[2:]) + chunk(b"")

    async def visit(self, proxy, path, header, coding):
        oldest, asked_at, ceiling = self.purged_below[path], self.clock(), self.ceiling
        client = self.random.choice([proxy, self.wires[proxy]])  # HTTP/1.1, or a stream of HTTP/2
        response = await client.get(path, f"Accept-Encoding: {coding}", *filter(None, [header]))
        assert response.status in (200, 502, 503)
        if response.status != 200 or not response.complete:
            assert not response.hit
            return
        self.codings.add(used := response["Content-Encoding"])
        assert used in (None, coding), "a coding that was not offered"
        body = gzip.decompress(response.body) if used else response.body
        version, owner, end = body.decode().split()
        assert end == "end", "a truncated body"
        assert response["X-Version"] == version, "the head of another body"
        assert owner == "anyone" or header.endswith(owner), "another visitor's reply"
        if header and not (header.startswith("Cookie") and path.startswith("/governed")):
            assert owner != "anyone", "a stranger's page for a known visitor"
        assert int(version) >= oldest, "a purged version"
        if path.startswith("/managed"):
            assert asked_at - self.confirmed[path, int(version)] <= max(ceiling, self.ceiling), (
                "too stale"
            )
        self.hits += response.hit

    async def pass_time(self, seconds):
        self.clock.advance(seconds)
        for proxy in self.proxies:
            await proxy.tick()

    async def step(self):
        pick, luck = self.random.choice, self.random.random()
        path, proxy = pick(PATHS), pick(self.proxies)
        if luck < 0.6:
            header = pick(["", "", "", "", "Cookie: id=1", "Cookie: id=2", "Authorization: three"])
            visit = self.visit(proxy, path, header, pick(["gzip", "gzip", "identity"]))
            self.open.append(asyncio.create_task(visit))
        elif luck < 0.68:
            self.version[path] += 1
            if self.random.random() < 0.5:
                await proxy.notify(pick([path, {"url": path, "version": self.version[path]}]))
        elif luck < 0.74:
            version = self.version[path] = self.version[path] + 1
            await proxy.purge(
                **pick([{"urls": [path]}, {"tags": [f"tag{path}"]}, {"prefixes": [path[:-1]]}])
            )
            self.purged_below[path] = version
        elif luck < 0.84:
            await self.pass_time(pick([0.01, 0.1, 0.5, 1, 6]))
        elif luck < 0.85:
            ceiling = pick(CEILINGS)
            self.ceiling = max(self.ceiling, ceiling)
            await self.reload(self.config(pick([self.policy, "ttl"]), ceiling))
            self.ceiling = ceiling
        elif self.held:
            self.held.pop(self.random.randrange(len(self.held))).set()
        for _ in range(pick([0, 3, 20, 40])):
            await asyncio.sleep(0)

    async def reload(self, config):
        for proxy in self.proxies:
            assert (await proxy.reload(config))[0] == 200

    async def run(self, proxies, steps):
        self.proxies, self.origin.answer = proxies, self.answer
        for proxy in proxies:
            proxy.tls = self.trust
        self.wires = {proxy: await http2.connect(self.scene, proxy) for proxy in proxies}
        for _ in range(steps):
            await self.step()
        visits = asyncio.gather(*self.open)
        while not visits.done():
            while self.held:
                self.held.pop().set()
            await asyncio.sleep(0)
        await visits
        assert self.hits > steps / 100
        assert all(wire.last > steps / 10 and not wire.goaways for wire in self.wires.values())
        assert self.codings == {None, "gzip"}


class RealWorld(World):
    """The proxy is a process with two workers, on the host's clock."""

    async def start(self, steps):
        self.clock, self.top = time.monotonic, f"{self.top}workers = 2\n"
        self.file = self.scene.config_file(self.config(self.policy, self.ceiling))
        await self.run([await serve(self.scene, "--config", self.file)], steps)

    async def pass_time(self, seconds):
        await asyncio.sleep(seconds / 100)

    async def reload(self, config):
        self.file.write_text(config)
        assert (await self.proxies[0].admin("/v1/reload", method="POST"))[0] == 200


@pytest.mark.parametrize(
    ("seed", "policy"),
    [
        pytest.param(seed, policy, marks=() if policy == "adaptive" else pytest.mark.slow)
        for seed, policy in enumerate([*installed(POLICIES), UNRULY, UNRULY])
    ],
)
async def test_nothing_forbidden_is_ever_served(scene, policy, seed):
    world = World(scene, policy, seed)
    proxy = await scene.proxy(world.config(policy, world.ceiling))
    await world.run([proxy], 1200)
    assert (await proxy.metric("plugin_errors_total") > 0) == (policy == UNRULY)


@pytest.mark.parametrize(
    ("transport", "seed"),
    [
        ("plain", 0),
        pytest.param("plain", 1, marks=pytest.mark.slow),
        pytest.param("tls", 0, marks=pytest.mark.slow),
    ],
)
async def test_nor_by_two_workers(scene, transport, seed):
    world = World(scene, "adaptive", seed)
    if transport == "tls":
        await world.use_tls()
    await world.run(await scene.workers(2, world.config(world.policy, world.ceiling)), 1000)
    assert world.lies


@pytest.mark.slow
async def test_nor_by_two_processes(scene):
    world = RealWorld(scene, "adaptive", 0)
    await world.use_tls()
    await world.start(1500)
