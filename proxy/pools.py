"""The pools of a worker's routes. A reload keeps those that are still wanted."""

from collections.abc import Iterator

from freshcache.config.load import Settings

from .files import Files
from .net.pool import Pool
from .pacing import Clock, Tasks


class Pools:
    def __init__(self, clock: Clock, tasks: Tasks) -> None:
        self._clock, self._tasks = clock, tasks
        self._pools: dict[object, Pool] = {}

    def __iter__(self) -> Iterator[Pool]:
        return iter(self._pools.values())

    def configure(self, settings: Settings, files: Files) -> list[Pool]:
        """Returns each route's pool."""
        old, self._pools, limits, chosen = self._pools, {}, settings.config.limits, []
        for route, _ in settings.routes:
            secure = any(url.startswith("https:") for url in route.servers + route.backup)
            host = route.origin_host if secure or route.health.path else None
            identity = (
                route.servers,
                route.backup,
                route.health,
                limits,
                host,
                secure and files.authorities,
            )
            if identity not in self._pools:
                self._pools[identity] = (
                    old.pop(identity)
                    if identity in old
                    else Pool(route, files.outgoing, limits, self._clock)
                )
            chosen.append(self._pools[identity])
        for unused in old.values():
            self._tasks.spawn(unused.retire())
        return chosen
