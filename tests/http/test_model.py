"""Random interleavings of requests, updates, purges, origin faults and reloads, against a model.

Each body says which version it is, whose it is, and when the origin made it, so that every
response can be judged alone.
"""

import asyncio
import random
from pathlib import Path

import pytest

from freshcache.plugins import POLICIES, installed
from scene import chunk, head, reply

UNRULY = f"{Path(__file__).parents[1]}/policies/unruly.py:Unruly"
PATHS = [f"/{area}/{number}" for area in ("managed", "governed") for number in range(3)]
CEILINGS = (5, 20)


class World:
    def __init__(self, scene, policy, seed):
        self.scene, self.policy, self.random = scene, policy, random.Random(seed)
        self.version = dict.fromkeys(PATHS, 1)
        self.purged_below = dict.fromkeys(PATHS, 0)
        self.confirmed = {}
        self.ceiling = CEILINGS[1]
        self.held, self.open, self.hits = [], [], 0

    def config(self, policy, ceiling):
        return f'policy = "{policy}"\nmax_items = 5\n[[routes]]\npath = "/managed"\nmax_staleness = {ceiling}'

    async def answer(self, seen):
        path, luck = seen.target, self.random.random()
        version, user = self.version[path], seen["Cookie"] or seen["Authorization"]
        lines = [f'ETag: "{version}"', f"X-Version: {version}", f"xkey: tag{path}"]
        lines.append("Cache-Control: max-age=8, stale-while-revalidate=4, stale-if-error=30")
        if user and path.startswith("/governed") and seen["Cookie"]:
            lines.append(self.random.choice(["Cache-Control: private", "Set-Cookie: a=b"]))
        body = f"{version} {user or 'anyone'} end".encode()
        if luck >= 0.1:
            self.confirmed[path, version] = self.scene.clock()
        if self.random.random() < 0.3:
            self.held.append(asyncio.Event())
            await self.held[-1].wait()
        if luck < 0.05:
            yield reply("failed", status=503)
        elif luck < 0.1:
            yield head(*lines, "Transfer-Encoding: chunked") + chunk(body[:-2])
            yield None
        elif seen["If-None-Match"] == f'"{version}"' and not user:
            yield head(*lines, status=304)
        else:
            yield head(*lines, "Transfer-Encoding: chunked") + chunk(body[:2])
            await asyncio.sleep(0)
            yield chunk(body[2:]) + chunk(b"")

    async def visit(self, path, header):
        oldest, asked_at, ceiling = self.purged_below[path], self.scene.clock(), self.ceiling
        response = await self.proxy.get(path, *([header] if header else []))
        if response.status != 200 or not response.complete:
            assert not response.hit
            return
        version, owner, end = response.text.split()
        assert end == "end", "a truncated body"
        assert owner == "anyone" or header.endswith(owner), "another visitor's reply"
        assert int(version) >= oldest, "a purged version"
        if path.startswith("/managed"):
            assert asked_at - self.confirmed[path, int(version)] <= max(ceiling, self.ceiling), (
                "too stale"
            )
        self.hits += response.hit

    async def step(self):
        pick, luck = self.random.choice, self.random.random()
        path = pick(PATHS)
        if luck < 0.6:
            header = pick(["", "", "", "", "Cookie: id=1", "Cookie: id=2", "Authorization: three"])
            self.open.append(asyncio.create_task(self.visit(path, header)))
        elif luck < 0.68:
            self.version[path] += 1
            if self.random.random() < 0.5:
                await self.proxy.notify(pick([path, {"url": path, "version": self.version[path]}]))
        elif luck < 0.74:
            version = self.version[path] = self.version[path] + 1
            await self.proxy.purge(
                **pick([{"urls": [path]}, {"tags": [f"tag{path}"]}, {"prefixes": [path[:-1]]}])
            )
            self.purged_below[path] = version
        elif luck < 0.84:
            self.scene.clock.advance(pick([0.01, 0.1, 0.5, 1, 6]))
            await self.proxy.node.tick()
        elif luck < 0.85:
            ceiling = pick(CEILINGS)
            self.ceiling = max(self.ceiling, ceiling)
            assert (await self.proxy.reload(self.config(pick([self.policy, "ttl"]), ceiling)))[
                0
            ] == 200
            self.ceiling = ceiling
        elif self.held:
            self.held.pop(self.random.randrange(len(self.held))).set()
        for _ in range(pick([0, 3, 20, 40])):
            await asyncio.sleep(0)


@pytest.mark.parametrize(
    ("seed", "policy"), list(enumerate([*installed(POLICIES), UNRULY, UNRULY]))
)
async def test_nothing_forbidden_is_ever_served(scene, policy, seed):
    world = World(scene, policy, seed)
    scene.origin.answer = world.answer
    world.proxy = await scene.proxy(world.config(policy, world.ceiling))
    for _ in range(1200):
        await world.step()
    visits = asyncio.gather(*world.open)
    while not visits.done():
        while world.held:
            world.held.pop().set()
        await asyncio.sleep(0)
    await visits
    assert world.hits > 20
    assert (await world.proxy.metric("plugin_errors_total") > 0) == (policy == UNRULY)
