"""Runs a workload through real proxies and the mock origin, on the test's clock."""

import math

from freshcache.config.values import Address
from freshcache.proxy.mock.origin import MockOrigin
from freshcache.proxy.mock.traffic import Visitor


class Live:
    @classmethod
    async def open(cls, scene, workload, **origin):
        self = cls()
        self.scene, self.workload, self.began, self.proxies = scene, workload, scene.clock.now, []
        self.origin = MockOrigin(workload, Address("127.0.0.1", 0), clock=scene.clock, **origin)
        await scene.stack.enter_async_context(self.origin)
        self.visitors = []
        return self

    async def add(self, config, notify=False, purge=False):
        """A managed proxy, and the visitor that scores it."""
        proxy = await self.scene.proxy(
            f'origin = "http://{self.origin.address}"\nmax_staleness = "1d"\n{config}'
        )
        self.proxies.append(proxy)
        if notify:
            self.origin.admins = [*self.origin.admins, proxy.admin_url]
        host = f"site{len(self.proxies)}.test"
        if purge:
            self.origin.caches = {**self.origin.caches, f"http://127.0.0.1:{proxy.port}": host}
        self.visitors.append(
            Visitor(self.origin, self.scene.session, [f"http://127.0.0.1:{proxy.port}"], host)
        )
        return proxy, self.visitors[-1]

    async def run(self, start=0, end=math.inf):
        """Send the workload's requests, or those between two of its times."""
        for time, _, key, _ in self.workload.events(updates=False):
            if not start <= time < end:
                continue
            self.scene.clock.now = max(self.scene.clock.now, self.began + time)
            await self.origin.notify()
            for proxy, visitor in zip(self.proxies, self.visitors, strict=True):
                await proxy.settle()
                await visitor.get(key)
                await proxy.worker.cache.tasks.wait()  # what the reply set off takes no time either
        if end == math.inf:
            self.origin.admins, self.origin.caches = (), {}
        assert not any(visitor.failures for visitor in self.visitors)
