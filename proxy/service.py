"""A running proxy: its admin port, its reloads, and the caches behind them."""

import asyncio
import contextlib
import logging
import socket
from abc import ABC, abstractmethod
from collections import Counter
from typing import Any, Self

from aiohttp import web
from aiohttp.http import HttpProcessingError

from freshcache.config.load import Settings, Source, keep_fixed
from freshcache.config.schema import Config
from freshcache.config.values import Address
from freshcache.errors import InputError

from . import admin_port, systemd
from .admin import queries, samples
from .admin.app import Admin
from .cache.events import Event
from .cache.invalidation import Receipt
from .fleet.bus import Bus
from .net.listener import bind, bind_proxy_port, bound
from .pacing import Clock, Tasks, steady_clock
from .state.folder import Condition, StateFolder
from .worker import Worker

log = logging.getLogger("freshcache")
_QUIET = logging.getLogger("freshcache.admin")
# aiohttp quotes the offending line of a malformed request, and that line may hold the token.
_QUIET.addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
)


class Service(ABC):
    """Use as `async with`. Afterward `listen` and `admin` hold the addresses really bound."""

    listen: Address
    admin: Address

    def __init__(self, source: Source, settings: Settings) -> None:
        self.source = source
        self.settings = settings
        self._running = False
        self._reloads = Counter({"ok": 0, "failed": 0})
        self._reloading = asyncio.Lock()
        self._socket_file = contextlib.ExitStack()

    @property
    def config(self) -> Config:
        return self.settings.config

    @property
    def ready(self) -> bool:
        return self._running

    @abstractmethod
    async def _start(self, state: Condition) -> None: ...
    @abstractmethod
    async def _stop(self) -> bool:
        """Returns whether every cache ran and stopped without a crash."""

    @abstractmethod
    async def _apply(self, settings: Settings) -> None: ...
    @abstractmethod
    async def _samples(self) -> list[samples.Sample]: ...
    @abstractmethod
    async def submit(self, event: Event) -> Receipt: ...
    @abstractmethod
    async def query(self, name: str, *arguments: object) -> list[Any]:
        """Each cache's answer to one of `admin.queries`."""

    @property
    def name(self) -> str:
        """The same after a restart, so that the keys placed here stay here."""
        return f"{socket.gethostname()}/{self.listen}"

    def remote_bus(self) -> Bus | None:
        config = self.config
        if config.bus is None:
            return None
        from .fleet.redis_bus import RedisBus  # only a fleet pays for loading the client

        return RedisBus(config.bus.get_secret_value(), config.bus_name, config.bus_timeout)

    async def __aenter__(self) -> Self:
        sock = bind(self.config.admin, "admin")
        with contextlib.ExitStack() as unless_started:
            unless_started.enter_context(sock)
            unless_started.enter_context(self._socket_file)
            self._state = StateFolder(self.config.state_dir) if self.config.state_dir else None
            if self._state:
                unless_started.callback(self._state.close, self._state.condition == "clean")
            await self._start(self._state.condition if self._state else "unusable")
            unless_started.pop_all()
        self.admin = bound(sock)
        self._runner = web.AppRunner(
            Admin(self).app, access_log=None, logger=_QUIET, shutdown_timeout=1
        )
        await self._runner.setup()
        assert self._runner.server is not None
        self._accepting = Tasks()
        self._accepting.spawn(admin_port.accept(sock, self._runner.server))
        self._admin_socket = sock
        self._running = True
        return self

    async def __aexit__(self, *_: object) -> None:
        self._running = False
        self._socket_file.close()  # first, so that a successor can start while requests finish
        clean = await self._stop()
        if self._state:
            self._state.close(clean)
        await self._accepting.cancel()
        self._admin_socket.close()
        await self._runner.cleanup()

    async def totals(self) -> samples.Totals:
        own = [
            samples.sample("reloads_total", count, result)
            for result, count in self._reloads.items()
        ]
        return samples.add_up(own + await self._samples())

    def _announce(self, state: str) -> None:
        systemd.notify(state)

    async def reload(self) -> list[str]:
        """Read the config again. A bad one raises InputError and leaves the old one running."""
        async with self._reloading:
            self._announce("RELOADING")
            try:
                settings, fixed = keep_fixed(await asyncio.to_thread(self.source.load), self.config)
                await self._apply(settings)
            except InputError as error:
                self._reloads["failed"] += 1
                log.error("reload failed; the old config stays: %s", error)
                raise
            finally:
                if self._running:
                    self._announce("READY")
            self.settings = settings
            self._reloads["ok"] += 1
            log.info("reloaded%s", f"; a restart is needed for {', '.join(fixed)}" if fixed else "")
            return fixed


class SingleProcess(Service):
    """The admin port and one cache on one event loop."""

    def __init__(
        self, source: Source, settings: Settings, clock: Clock | None = None, bus: Bus | None = None
    ) -> None:
        super().__init__(source, settings)
        self._clock = clock or steady_clock()
        self._bus = bus or self.remote_bus()

    async def _start(self, state: Condition) -> None:
        with contextlib.ExitStack() as unless_started:
            (sock,) = bind_proxy_port(self.config, 1, self._socket_file)
            unless_started.enter_context(sock)
            self.listen = bound(sock)
            self.worker = Worker(self.settings, self._clock, self._bus, self.name, state)
            await self.worker.start(sock)
            unless_started.pop_all()

    @property
    def node(self) -> Worker:
        """Another name for `worker`."""
        return self.worker

    async def _stop(self) -> bool:
        await self.worker.stop()
        return True

    async def _apply(self, settings: Settings) -> None:
        await self.worker.reload(settings)

    async def _samples(self) -> list[samples.Sample]:
        return list(samples.read(self.worker))

    async def submit(self, event: Event) -> Receipt:
        return await self.worker.invalidator.submit(event)

    async def query(self, name: str, *arguments: object) -> list[Any]:
        return [await queries.answer(self.worker, name, *arguments)]
