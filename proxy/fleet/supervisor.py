"""Runs several workers on one port, behind one admin port, and replaces those that die."""

import asyncio
import contextlib
import logging
import signal
import socket
import time
from typing import Any

from freshcache.config.load import Settings, Source
from freshcache.errors import InputError

from ..admin import samples
from ..admin.catalog import BY_NAME
from ..cache.events import Event
from ..cache.invalidation import Receipt
from ..net.listener import bind_proxy_port, bound
from ..pacing import Tasks
from ..service import Service
from ..state.folder import Condition
from .channel import Closed
from .child import Child
from .hub import Hub

log = logging.getLogger("freshcache")
_HUNG_AFTER = 5.0
_SIGNALLED = (-signal.SIGHUP, -signal.SIGINT, -signal.SIGTERM)


class Supervisor(Service):
    """It holds each worker's listening socket, so connections queue while a worker is replaced."""

    def __init__(self, source: Source, settings: Settings) -> None:
        super().__init__(source, settings)
        self._first = self._latest = settings.draft
        self._hub = Hub(self.remote_bus())
        self._children: dict[int, Child] = {}
        self._sockets: list[socket.socket] = []
        self._retired: samples.Totals = {}
        """What the dead workers had counted, so that no counter goes backward."""
        self._restarts = 0
        self._tasks = Tasks()

    @property
    def ready(self) -> bool:
        return super().ready and any(child.running for child in self._children.values())

    async def _start(self, state: Condition) -> None:
        self._condition = state
        self._sockets = bind_proxy_port(self.config, self.config.workers, self._socket_file)
        self.listen = bound(self._sockets[0])
        try:
            if self._hub.upstream:
                await self._hub.upstream.start(self._hub)
            for result in await asyncio.gather(
                *map(self._launch, range(self.config.workers)), return_exceptions=True
            ):
                if isinstance(result, BaseException):
                    raise result
        except BaseException:
            await self._stop()
            raise
        if state == "clean":
            self._condition = "unclean"  # for a worker that replaces a dead one
        for number in self._children:
            self._tasks.spawn(self._keep_alive(number))

    async def _launch(self, number: int, tries: int = 20) -> None:
        child = Child(self._hub)
        await child.spawn(self._sockets[number])
        self._children[number] = child
        self._hub.join(child)  # before it loads any saved copy, so that it misses no purge
        try:
            await child.channel.call(
                "begin", self._first, self._latest, f"{self.name}/{number}", number, self._condition
            )
        except Closed:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(child.process.wait(), 1)
            if tries > 1 and child.process.returncode in _SIGNALLED:  # before it had handlers
                await self._bury(child)
                return await self._launch(number, tries - 1)
            raise InputError(f"worker {number} ended while starting") from None
        child.running, child.answered_at = True, time.monotonic()
        log.info("worker %d is process %d", number, child.process.pid)

    async def _keep_alive(self, number: int) -> None:
        while True:
            child = self._children[number]
            while child.running and not child.channel.closed.is_set():
                await child.read_samples()
                if time.monotonic() - child.answered_at > _HUNG_AFTER:
                    break
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(child.channel.closed.wait(), 0.5)
            await self._bury(child)
            log.error(
                "worker %d died or hung (status %s); starting another",
                number,
                child.process.returncode,
            )
            self._restarts += 1
            try:
                await self._launch(number)
            except (InputError, OSError) as error:
                log.error("worker %d failed to start: %s", number, error)
                await asyncio.sleep(1)

    async def _bury(self, child: Child) -> None:
        child.running = False
        child.end(gently=False)
        await child.process.wait()
        if child in self._hub.subscribers:
            self._hub.subscribers.remove(child)
        await child.channel.closed.wait()  # a purge that it published still goes to the others
        counted = [
            each for each in child.samples if BY_NAME[each[0]].kind in ("counter", "histogram")
        ]
        self._retired, child.samples = samples.add_up(counted + self._retired_samples()), []

    def _retired_samples(self) -> list[samples.Sample]:
        return [(name, labels, values) for (name, labels), values in self._retired.items()]

    async def _stop(self) -> bool:
        await self._tasks.cancel()
        for sock in self._sockets:
            sock.close()
        for child in self._children.values():
            child.end(gently=True)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self.config.limits.shutdown_timeout + 30):
                for child in self._children.values():
                    await child.process.wait()
        for child in self._children.values():
            await self._bury(child)
        if self._hub.upstream:
            await self._hub.upstream.stop()
        return not self._restarts and all(
            c.process.returncode == 0 for c in self._children.values()
        )

    async def _apply(self, settings: Settings) -> None:
        before, self._latest = self._latest, settings.draft
        try:
            await self._reload_workers()
        except InputError:
            self._latest = before
            await self._reload_workers()
            raise

    async def _reload_workers(self) -> None:
        for child in list(self._children.values()):
            with contextlib.suppress(Closed):
                await child.channel.call("reload", self._latest)

    async def _samples(self) -> list[samples.Sample]:
        await asyncio.gather(*(child.read_samples() for child in self._children.values()))
        own = samples.sample("worker_restarts_total", self._restarts)
        return [
            own,
            *self._retired_samples(),
            *(s for child in self._children.values() for s in child.samples),
        ]

    async def submit(self, event: Event) -> Receipt:
        self._retired = samples.add_up(
            [samples.sample("invalidations_total", 1, event.kind), *self._retired_samples()]
        )
        return await self._hub.publish(event)

    async def query(self, name: str, *arguments: object) -> list[Any]:
        answers = await asyncio.gather(
            *(c.query(name, *arguments) for c in self._children.values() if c.running)
        )
        return [answer for answer in answers if answer is not None]
