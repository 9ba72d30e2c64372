"""A million tracked keys: memory for each, stalls of the event loop, and the cost of a request.

The proxy runs in this process, so that it can be filled directly and its loop can be watched.
"""

import asyncio
import contextlib
import dataclasses
import os
import time
from collections.abc import Awaitable, Iterator

import uvloop
from rig import SERVER_CORE, Rig, Server, spread, wrk

from freshcache.config.load import Source
from freshcache.engine.reply import Reply
from freshcache.proxy import collector
from freshcache.proxy.cache.events import Event
from freshcache.proxy.pacing import paced
from freshcache.proxy.service import SingleProcess

TRACKED, CACHED = 1_000_000, 100_000


class Filled:
    def __init__(self, service: SingleProcess) -> None:
        self.service, self.cache = service, service.worker.cache
        self.server = Server(service.listen.port, os.getpid(), service.admin.port)
        self.host = str(service.listen).encode()

    @classmethod
    async def start(cls, stack: contextlib.AsyncExitStack, origin: Server, policy: str) -> "Filled":
        flags = {
            "origin": f"http://127.0.0.1:{origin.port}",
            "listen": 0,
            "admin": 0,
            "capacity": "8GB",
        }
        source = Source(flags=flags | {"max_staleness": "1h", "policy": policy})
        self = cls(await stack.enter_async_context(SingleProcess(source, source.load())))
        self.service.worker.planner.leading = False  # no plan until one is asked for
        await asyncio.to_thread(wrk, self.server, "/small", 1)
        self.copy = self.cache.store.variants(self.host, b"/small")[0].payload
        return self

    def add(self, numbers: range, store: bool) -> Iterator[None]:
        cache = self.cache
        for number in numbers:
            place, now = cache.router.place(self.host, b"/small?%d" % number), cache.clock()
            cache.engine.miss(place.route.scope, place.key, None, now)
            copy = self.copy
            if store:  # with bytes of its own, as a fetched copy has
                copy = dataclasses.replace(
                    copy, fields=bytes(bytearray(copy.fields)), body=bytes(bytearray(copy.body))
                )
            cache.keep(
                place,
                copy,
                Reply(copy.size(place), number + 1, now, modified_ago=1e8),
                None,
                offer=store,
            )
            yield


async def stall(name: str, work: Awaitable[object]) -> None:
    """A virtual machine may be paused from outside, so the process's own time is given too."""
    task, longest, busiest = asyncio.ensure_future(work), 0.0, 0.0
    while not task.done():
        began, used = time.perf_counter(), time.process_time()
        await asyncio.sleep(0.001)
        longest, busiest = (
            max(longest, time.perf_counter() - began),
            max(busiest, time.process_time() - used),
        )
    task.result()
    print(
        f"longest stall while {name}: {1000 * longest:.0f} ms, {1000 * busiest:.0f} ms of processor time",
        flush=True,
    )


async def memory_and_stalls(origin: Server) -> None:
    async with contextlib.AsyncExitStack() as stack:
        proxy = await Filled.start(stack, origin, "adaptive")
        node, memory = proxy.service.worker, proxy.server.memory
        before = memory()
        await stall("tracking a million keys", paced(proxy.add(range(TRACKED), store=False)))
        print(f"a tracked key: {(memory() - before) * 1e6 / TRACKED:.0f} bytes")
        before = memory()
        await stall("storing 100,000 copies", paced(proxy.add(range(CACHED), store=True)))
        assert node.engine.room.items > CACHED
        text = (
            len(proxy.copy.fields)
            + len(proxy.copy.body)
            + len(node.engine.scopes[0].entries[-1].key)
        )
        print(
            f"a copy, beside its URL, head and body: {(memory() - before) * 1e6 / CACHED - text:.0f} bytes"
        )
        await stall("idle, with the collector running", asyncio.sleep(3))
        for path in ("/metrics", "/v1/dashboard"):
            await stall(f"serving {path}", asyncio.to_thread(proxy.server.call, path))
        node.engine.room.capacity = node.engine.room.size
        await stall("evicting", paced(proxy.add(range(TRACKED, TRACKED + 30_000), store=True)))
        planning = Source(flags=dict(proxy.service.source.flags) | {"policy": "delta:interval=1d"})
        await stall("reloading", proxy.service.reload())
        proxy.service.source = planning
        await stall("reloading with a policy that has yet to be imported", proxy.service.reload())
        await asyncio.sleep(1)
        node.planner.leading = True
        await stall("planning", node.planner.plan_due())
        assert node.planner.runs
        node.planner.leading, node.engine.scopes[0].plan = False, None
        await paced(proxy.add(range(CACHED), store=True))
        await stall(
            "purging 100,000 copies", proxy.service.submit(Event("purge", prefixes=[(b"", b"/")]))
        )


async def flatness(origin: Server) -> None:
    async with contextlib.AsyncExitStack() as stack:
        proxies = {
            keys: await Filled.start(stack, origin, "adaptive") for keys in (10_000, TRACKED)
        }
        for keys, proxy in proxies.items():
            await stall(f"storing {keys:,} copies", paced(proxy.add(range(keys), store=True)))
            assert proxy.cache.engine.room.items > keys
        rounds = [
            [
                (await asyncio.to_thread(wrk, p.server, "/small?", 3, "zipf", keys)).rate
                for keys, p in proxies.items()
            ]
            for _ in range(7)
        ]
        print(
            f"Zipf hits, a million cached keys to 10,000: {spread([many / few for few, many in rounds])}"
        )


async def main(origin: Server) -> None:
    with collector.managed():
        await memory_and_stalls(origin)
        await flatness(origin)


if __name__ == "__main__":
    with Rig() as rig:
        server = rig.origin()
        os.sched_setaffinity(0, {SERVER_CORE})
        uvloop.run(main(server))
