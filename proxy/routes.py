"""Matches a host and path to the route that governs it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from freshcache.config.schema import RouteConfig
from freshcache.engine.scope import Scope

from .net.origin import Origin
from .rules.keys import Keys, wildcards
from .rules.urls import normal_path, resolved_path


class Route:
    def __init__(self, config: RouteConfig, scope: Scope, origin: Origin, scheme: bytes) -> None:
        self.config = config
        self.scope = scope
        self.origin = origin
        self.scheme = scheme
        self.managed = scope.max_staleness is not None
        self.keys = Keys(config.key)
        self.version_header = config.version_header.lower().encode()
        self.origin_host = config.origin_host.encode() if config.origin_host else None
        key = config.key
        self.signature = repr(
            (
                scheme,
                config.origin,
                config.origin_host,
                key.ignore_params,
                key.ignore_cookies,
                key.cookies,
            )
        )
        """Copies fetched under one route may be served under another with the same signature.
        Saved copies hold a hash of it, so its form is part of the state format."""
        self._host = re.compile(wildcards([config.host]) + rb"(?::\d+)?")
        pattern = resolved_path(config.path.encode()).decode(errors="replace")
        whole = config.path if config.path.startswith("*") else pattern
        self._path = re.compile(wildcards([whole if "*" in whole else whole + "*"]), re.DOTALL)

    def matches(self, host: bytes, resolved: bytes) -> bool:
        """The empty host matches any."""
        return bool((not host or self._host.fullmatch(host)) and self._path.fullmatch(resolved))


@dataclass(slots=True)
class Place:
    """Where a URL belongs."""

    route: Route
    host: bytes
    path: bytes
    """Path and query, in normal form and without ignored parameters."""

    @property
    def key(self) -> str:
        return (self.host + self.path).decode()


def split_key(key: str) -> tuple[bytes, bytes]:
    host, slash, path = key.encode().partition(b"/")
    return host, slash + path


class Router:
    """The first route that matches wins; the last one matches everything."""

    def __init__(self) -> None:
        self.routes: Sequence[Route] = ()

    def place(self, host: bytes, target: bytes) -> Place:
        route = self.routes[-1]
        if len(self.routes) > 1:
            resolved = resolved_path(target)
            route = next((each for each in self.routes if each.matches(host, resolved)), route)
        return Place(route, host, route.keys.without_ignored(normal_path(target)))

    def spellings(self, host: bytes, path: bytes) -> set[bytes]:
        """The paths under which a URL may be stored; on every host, if `host` is empty."""
        if b"?" not in path:
            return {path}
        if host:
            return {self.place(host, path).path}
        resolved = resolved_path(path)
        return {r.keys.without_ignored(path) for r in self.routes if r.matches(b"", resolved)}
