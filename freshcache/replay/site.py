"""An operator's config, as far as a replay can follow it."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..config.load import Source
from ..config.schema import DEFAULT_POLICY
from ..routing import Coverage
from ..urls import resolved_path
from .records import BYPASS, GET, Batch
from .virtual import Route, Setup

_UNUSED = {"origin": "http://origin.invalid", "admin": "127.0.0.1:0"}
"""A replay opens no socket, so a file need not name any."""


class Site:
    def __init__(self, file: Path | None = None, **flags: Any) -> None:
        """`flags` beat the file, as those of `serve` do."""
        self.file = file
        self.settings = Source(file, _UNUSED | flags).load(environ={})
        self.policy = self.settings.routes[-1][1].policy
        table = {"name": DEFAULT_POLICY} | self.settings.config.policy
        options = ",".join(f"{name}={value}" for name, value in table.items() if name != "name")
        self.spec = f"{table['name']}:{options}".removesuffix(":")
        """The SPEC of `policy`."""
        self._routes = [Coverage(config) for config, _ in self.settings.routes]
        self.place = lru_cache(1 << 15)(self._place)

    def _place(self, key: str) -> tuple[str, int, bool]:
        """The key that the proxy would use, the number of its route, and whether it is bypassed."""
        host, slash, path = key.encode().partition(b"/")
        if not slash:
            return key, len(self._routes) - 1, False
        target, number = slash + path, len(self._routes) - 1
        if number:
            resolved = resolved_path(target)
            matching = (n for n, route in enumerate(self._routes) if route.matches(host, resolved))
            number = next(matching, number)
        route = self._routes[number]
        return (
            (host + route.params.without_ignored(target)).decode(),
            number,
            route.bypasses(target),
        )

    def placed(self, batch: Batch) -> Batch:
        places = list(map(self.place, batch.keys))
        numbers = batch.numbers.copy()
        numbers["kind"][(batch.kinds == GET) & [place[2] for place in places]] = BYPASS
        return Batch([place[0] for place in places], numbers)

    def alters(self, batches: Iterable[Batch]) -> bool:
        """Whether it gives some request another key, or bypasses it."""
        places = (
            (key, self.place(key))
            for batch in batches
            for key in batch.where(batch.kinds == GET).keys
        )
        return any(key != own or bypassed for key, (own, _, bypassed) in places)

    def applied(self, setup: Setup) -> Setup:
        """With the config's routes, estimators, costs, ceiling and room."""
        config, (*routes, (_, default)) = self.settings.config, self.settings.routes
        capacity = config.capacity + (config.disk.capacity if config.disk else 0)
        return replace(
            setup,
            costs=default.costs,
            max_staleness=default.max_staleness or math.inf,
            caches=config.workers,
            capacity=capacity / config.workers,
            max_items=max(1, (config.max_items or math.inf) / config.workers),
            tracked_keys=config.limits.tracked_keys,
            estimators=self.settings.estimators,
            routes=tuple(
                Route(
                    rules.name,
                    None if rules.policy is default.policy else rules.policy,
                    rules.costs,
                    rules.max_staleness or math.inf,
                )
                for _, rules in routes
            ),
            route_of=(lambda key: self.place(key)[1]) if routes else None,
        )

    def notes(self, has_hosts: bool) -> list[str]:
        routes, notes = self.settings.routes, []
        if self.file and (
            names := [rules.name for own, rules in routes if not (own.max_staleness or own.bypass)]
        ):
            notes.append(
                f"without max_staleness the origin's headers set the lifetimes of {', '.join(names)}; "
                "a replay does not have them, so it lets the policy decide with no ceiling"
            )
        if not has_hosts and any(own.host != "*" for own, _ in routes):
            notes.append("the input names no hosts, so routes are matched by their paths alone")
        if self.settings.config.disk:
            notes.append("the disk's capacity is added to that of memory")
        return notes
