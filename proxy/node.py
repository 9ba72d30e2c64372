"""One cache in one process: builds the parts, keeps them ticking, and reconfigures them."""

import math
import random
import socket

from freshcache.config.load import Settings
from freshcache.config.schema import Config
from freshcache.engine.core import Engine
from freshcache.engine.spending import Spending

from .access_log import AccessLog
from .advice.witness import Witness
from .cache.core import Cache
from .cache.flights import Flights
from .cache.front import Front
from .cache.invalidation import Invalidator
from .cache.respond import Responder
from .cache.store import Store
from .fleet.bus import Bus
from .fleet.member import Member
from .net.dialing import Dialer, client_context
from .net.listener import Listener, server_context
from .net.origin import Origin
from .pacing import Clock, Tasks, paced
from .planner import Planner
from .routes import Route
from .shadows import Shadows
from .state.folder import Condition
from .state.keeper import Keeper

_TICK = 0.01


def _limits(config: Config) -> tuple[float, float]:
    """One worker's part of the node's capacity."""
    items = max(1, config.max_items // config.workers) if config.max_items else math.inf
    return config.capacity // config.workers, items


class Node:
    def __init__(self, settings: Settings, clock: Clock, worker: int = 0) -> None:
        config, store = settings.config, Store()
        self.engine = Engine(
            clock(),
            random.Random(),
            store.forget,
            tracked_keys=config.limits.tracked_keys,
            estimators=settings.estimators,
        )
        self.cache = cache = Cache(config, self.engine, store, clock)
        self.flights = Flights(cache)
        self.invalidator = Invalidator(cache)
        self.planner = Planner(cache, self.flights)
        self.respond = Responder(cache)
        self.witness = Witness(cache)
        self.front = Front(cache, self.flights, self.respond, self.invalidator, self.witness.saw)
        self.listener = Listener(config, self.front, clock)
        self.chores = Tasks()
        self.worker = worker
        self.member: Member | None = None
        self.keeper: Keeper | None = None
        self.shadows = Shadows(self.engine, clock)
        self.engine.spending = Spending(clock())
        self._origins: dict[object, Origin] = {}
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        """Put a config in force, or raise InputError and change nothing."""
        cache, config = self.cache, settings.config
        outgoing = client_context(config.origin_ca)
        incoming = server_context(config.tls) if config.tls else None
        access_log = (
            AccessLog(config.access_log, config.access_log_format) if config.access_log else None
        )
        scopes = self.engine.configure([rules for _, rules in settings.routes], cache.clock())

        routes, origins = [], dict[object, Origin]()
        trust = frozenset(outgoing.get_ca_certs(binary_form=True))
        for (route, _), scope in zip(settings.routes, scopes, strict=True):
            url = str(route.origin)
            secure = (route.origin_host, trust) if url.startswith("https:") else None
            identity = url, config.limits, secure
            if identity in self._origins:
                origins[identity] = self._origins.pop(identity)
            elif identity not in origins:
                dialer = Dialer(url, route.origin_host, outgoing)
                origins[identity] = Origin(dialer, config.limits, cache.clock)
            routes.append(Route(route, scope, origins[identity], b"https" if incoming else b"http"))
        for unused in self._origins.values():
            unused.retire()
        self._origins = origins
        cache.config, cache.router.routes = config, routes
        cache.unshared.clear()
        self.witness.reset()
        self.shadows.configure(settings.shadows)
        self.engine.room.capacity, self.engine.room.max_items = _limits(config)
        self.listener.configure(config, incoming)
        if self.respond.access_log:
            cache.tasks.spawn(self.respond.access_log.close())
        self.respond.access_log, self.front.detour = access_log, True

    async def reload(self, settings: Settings) -> None:
        """Switch to a new config at once, then move the stored copies under its rules."""
        self.configure(settings)
        await paced(self.cache.current(entry) for entry in self.engine.entries())
        await paced(self.engine.trim())

    async def start(
        self, sock: socket.socket, bus: Bus | None, name: str, state: Condition
    ) -> None:
        if (folder := self.cache.config.state_dir) and state != "unusable":
            self.keeper = Keeper(self.cache, folder, saves_rates=self.worker == 0)
            self.keeper.load(clean=state == "clean")
            self.invalidator.after = self.keeper.applied
            self.chores.repeat(self.keeper.save, 1)
        if bus:
            self.member = Member(self.cache, self.invalidator, self.planner, bus, name)
            await self.member.start()
        await self.listener.start(sock)
        self.chores.repeat(self.tick, _TICK)
        self.chores.repeat(self.planner.plan_due, 0.1)
        self.chores.repeat(self.shadows.run, 0.2)
        self.chores.repeat(self.housekeep, 1)

    async def tick(self) -> None:
        self.front.detour = True
        if self.member:
            self.member.ordering.watch()
        self.planner.prefetch()
        self.flights.refresh_due()

    async def housekeep(self) -> None:
        self.witness.tick()
        await paced(self.engine.tick(self.cache.clock()))
        await paced(self.listener.watch())
        for origin in self._origins.values():
            origin.tidy()
        if self.respond.access_log:
            await self.respond.access_log.flush()

    async def stop(self) -> None:
        await self.listener.stop()
        await self.chores.cancel()
        if self.member:
            await self.member.stop()
        self.flights.stopping = True
        await self.cache.tasks.cancel()
        if self.keeper:
            await self.keeper.close()
        for origin in self._origins.values():
            origin.retire()
        if self.respond.access_log:
            await self.respond.access_log.close()
