"""One cache in one process: builds the parts, keeps them ticking, and reconfigures them."""

import asyncio
import math
import os
import random
import socket

from freshcache.config.load import Settings
from freshcache.engine.core import Engine
from freshcache.engine.spending import Spending

from .advice.witness import Witness
from .cache.core import Cache
from .cache.delivery import Delivery
from .cache.fetching import Fetcher
from .cache.flights import Flights
from .cache.invalidation import Invalidator
from .cache.refreshing import Refresher
from .cache.reuse import Reuse
from .cache.steps import Steps
from .cache.store import Store
from .cache.twins import Twins
from .cache.upstream import Upstream
from .disk.recalling import Recaller
from .disk.shelf import Shelf
from .disk.volume import Volume
from .files import Files, open_files
from .fleet.bus import Bus
from .fleet.member import Member
from .fleet.ordering import Ordering
from .fleet.outbox import Outbox
from .fleet.overhearing import Overhearing
from .net.listener import Listener
from .pacing import Clock, Tasks, paced
from .planner import Planner
from .pools import Pools
from .routes import Route
from .sample import Sample
from .shadows import Shadows
from .state.folder import Condition
from .state.keeper import Keeper
from .state.unsaved import Unsaved

_TICK = 0.01


class Worker:
    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        bus: Bus | None,
        name: str,
        state: Condition,
        number: int = 0,
    ) -> None:
        config, sample, unsaved = settings.config, Sample(), Unsaved()
        folder, self._clean = config.state_dir if state != "unusable" else None, state == "clean"
        store = Store(unsaved.note if folder else None)
        self.engine = engine = Engine(
            clock(),
            random.Random(),
            store.forget,
            tracked_keys=config.limits.tracked_keys,
            estimators=settings.estimators,
            name=name if bus else None,
            observer=sample,
            spending=Spending(clock()),
        )
        self.cache = cache = Cache(config, engine, store, clock)
        self.shadows, self.witness = Shadows(engine, sample, clock), Witness(cache)
        self.keeper = keeper = (
            Keeper(cache, unsaved, folder, saves_rates=number == 0) if folder else None
        )
        node = os.getppid() if config.workers > 1 else os.getpid()
        self.disk = disk = Shelf(cache, Volume(cache, config.disk, node)) if config.disk else None
        self.invalidator = Invalidator(
            cache, bus.publish if bus else None, keeper.applied if keeper else None, disk
        )
        upstream = Upstream(engine, cache.counters, cache.backoff, clock)
        twins, outbox = Twins(cache, upstream), Outbox(bus, name) if bus else None
        overhearing = (
            Overhearing(cache, twins, Ordering(cache, self.invalidator), outbox.send)
            if outbox
            else None
        )
        fetcher = Fetcher(cache, upstream, twins, overhearing.sharer if overhearing else None, disk)
        flights = self.flights = Flights(cache, fetcher, self.witness.saw)
        self.refresher = Refresher(cache, flights)
        self.planner = Planner(cache, self.refresher, outbox.announce if outbox else None)
        self.member = (
            Member(cache, outbox, overhearing, self.planner) if outbox and overhearing else None
        )
        self._delivery = Delivery(cache.counters, cache.wall)
        reuse = Reuse(cache, self.refresher, self._delivery)
        self.recaller = Recaller(cache, disk, upstream, reuse, self._delivery) if disk else None
        steps = Steps(
            cache,
            upstream,
            fetcher,
            flights,
            self.refresher,
            self.invalidator,
            self._delivery,
            self.witness.saw,
            reuse,
            disk,
            self.recaller,
        )
        files = open_files(settings, cache.wall)
        self.listener = Listener(config, files.incoming, steps, clock)
        self._chores = Tasks()
        self.pools = Pools(clock, cache.tasks)
        self._configure(settings, files)

    def _configure(self, settings: Settings, files: Files) -> None:
        """Put a config in force, or raise InputError and change nothing."""
        cache, config = self.cache, settings.config
        scopes = self.engine.configure([rules for _, rules in settings.routes], cache.clock())
        parts = zip(settings.routes, scopes, self.pools.configure(settings, files), strict=True)
        scheme = b"https" if config.tls else b"http"
        routes = [Route(route, scope, pool, scheme) for (route, _), scope, pool in parts]
        cache.configure(config, routes)
        self.witness.reset()
        self.shadows.configure(settings.shadows)
        items = max(1, config.max_items // config.workers) if config.max_items else math.inf
        self.engine.limit(config.capacity // config.workers, items)
        self.listener.configure(config, files.incoming)
        if old := self._delivery.log_to(files.access_log):
            cache.tasks.spawn(old.close())

    async def reload(self, settings: Settings) -> None:
        """Switch to a new config at once, then move the stored responses under its rules."""
        self._configure(settings, await asyncio.to_thread(open_files, settings, self.cache.wall))
        await paced(self.cache.current(entry) for entry in self.engine.entries())
        await paced(self.engine.trim())

    async def start(self, sock: socket.socket) -> None:
        if self.keeper:
            self.keeper.load(self._clean)
            self._chores.repeat(self.keeper.save, 1)
        if self.disk:
            await self.disk.start()
            self._chores.repeat(self.disk.tidy, 1)
            self._chores.repeat(self.disk.volume.watch, 1)
        if self.member:
            await self.member.start()
        await self.listener.start(sock)
        self._chores.repeat(self.tick, _TICK)
        self._chores.repeat(self.planner.plan_due, 0.1)
        self._chores.repeat(self.shadows.run, 0.2)
        self._chores.repeat(self.housekeep, 1)

    async def tick(self) -> None:
        if self.member:
            self.member.ordering.watch()
        self.planner.prefetch()
        self.refresher.refresh_due()

    async def housekeep(self) -> None:
        self.witness.tick()
        await paced(self.engine.tick(self.cache.clock()))
        await paced(self.listener.watch())
        for pool in self.pools:
            pool.tidy()
        if self._delivery.access_log:
            await self._delivery.access_log.flush()

    async def stop(self) -> None:
        await self.listener.stop()
        await self._chores.cancel()
        if self.member:
            await self.member.stop()
        await self.cache.tasks.cancel()
        if self.disk:
            await self.disk.volume.close()
        if self.keeper:
            await self.keeper.close()
        for pool in self.pools:
            await pool.retire()
        if self._delivery.access_log:
            await self._delivery.access_log.close()
