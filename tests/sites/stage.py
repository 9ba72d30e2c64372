"""A proxy in front of a real site, on that site's clock."""

import asyncio

import pytest

from .visitor import Visitor

TUNED = "preset+managed"
every_setup = pytest.mark.parametrize("setup", ["default", "managed", "preset", TUNED])


class Stage:
    @classmethod
    async def open(cls, scene, site, setup=TUNED, purges=True):
        """`setup` says which of `--preset NAME` and `--max-staleness 5m` are given."""
        flags = {"preset": site.preset} if "preset" in setup else {}
        flags |= {"max_staleness": "5m"} if "managed" in setup else {}
        self = cls()
        self.site, self.purges, scene.clock = site, purges, site.clock
        self.proxy = await scene.proxy(f'origin = "{site.origin}"', **flags)
        if purges:
            site.purge_at(f"127.0.0.1:{self.proxy.port}")
            scene.stack.callback(site.purge_at)
        return self

    def visitor(self, cookies=()):
        return Visitor(self.site, self.proxy.port, cookies)

    def reader(self, number=0):
        return Visitor.tracked(self.site, self.proxy.port, number)

    async def editor(self):
        editor = self.reader()
        await self.site.log_in(editor)
        return editor

    async def wait(self, seconds):
        self.site.clock.advance(seconds)
        async with asyncio.timeout(15):  # background checks that never end are a fault
            await self.proxy.settle()

    async def keeps_private(self, insider, url, secret):
        """The insider gets `secret` at `url` and readers do not: on an empty cache, on one that
        readers have filled, and after its copies have been checked or have expired."""
        for pause in (1, 200, 200):
            assert secret in (await insider.get(url)).text, f"the insider lost {secret} at {url}"
            await self.hides(url, secret)
            await self.wait(pause)
            await self.hides(url, secret)

    async def hides(self, url, secret):
        for reader in (self.visitor(), self.reader()):
            page = await reader.get(url)
            assert page.status < 500
            assert secret not in page.text, f"{secret} leaked at {url}: {page['Cache-Status']}"
