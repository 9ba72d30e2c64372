"""Matches a host and path to the route that governs it."""

from collections.abc import Sequence

from freshcache.config.headers import HeaderRules
from freshcache.config.schema import RouteConfig
from freshcache.engine.scope import Scope
from freshcache.routing import Coverage

from .header_rules import Rewriter
from .net.pool import Pool
from .rules.fields import Headers
from .rules.keys import Keys
from .rules.sharing import is_public
from .rules.urls import normal_path, resolved_path

_NO_RULES = HeaderRules()
QUERY_MARK = b"#"
"""In a key, it comes before the digest of a query's body. No request's target has one."""


class Route(Coverage):
    def __init__(self, config: RouteConfig, scope: Scope, origin: Pool, scheme: bytes) -> None:
        super().__init__(config)
        self.config = config
        self.scope = scope
        self.origin = origin
        self.origin_name = ", ".join(config.servers)
        self.scheme, self.send_via = scheme, config.send_via
        self.managed = scope.max_staleness is not None
        self.keys = Keys(config.key)
        self.version_header = config.version_header.lower().encode()
        self.origin_host = config.origin_host.encode() if config.origin_host else None
        key = config.key
        rules = key.ignore_params, key.ignore_cookies, key.cookies
        self.signature = repr((scheme, config.servers[0], config.origin_host, *rules))
        """Copies fetched under one route may be served under another with the same signature.
        Saved copies hold a hash of it, so its form is part of the state format."""
        further = key.bypass_cookies, key.keep_params, key.sort_params, key.drop_set_cookies
        if any(further):
            self.signature += repr(further)
        if config.headers.request_set or config.headers.request_remove:
            self.signature += repr((config.headers.request_set, config.headers.request_remove))
        self.rewriter = (
            Rewriter(config.headers, self.managed) if config.headers != _NO_RULES else None
        )
        self.codings = tuple(name.encode() for name in config.compress)

    def shareable_part(self, reply: Headers) -> Headers:
        """A reply's headers, less the cookies that a `public` one may not set."""
        if b"set-cookie" in reply.combined and is_public(reply):
            return self.keys.without_dropped(reply)
        return reply


class Place:
    """Where a URL belongs."""

    __slots__ = ("host", "key", "path", "route")

    def __init__(self, route: Route, host: bytes, path: bytes) -> None:
        self.route, self.host, self.path = route, host, path
        """The path is with its query, in normal form and without ignored parameters."""
        self.key = (host + path).decode()


def split_key(key: str) -> tuple[bytes, bytes]:
    host, slash, path = key.encode().partition(b"/")
    return host, slash + path


class Router:
    """The first route that matches wins; the last one matches everything."""

    def __init__(self) -> None:
        self.routes: Sequence[Route] = ()

    def place(self, host: bytes, target: bytes) -> Place:
        route, (target, mark, digest) = self.routes[-1], target.partition(QUERY_MARK)
        if len(self.routes) > 1:
            resolved = resolved_path(target)
            route = next((each for each in self.routes if each.matches(host, resolved)), route)
        return Place(route, host, route.keys.without_ignored(normal_path(target)) + mark + digest)

    def spellings(self, host: bytes, path: bytes) -> set[bytes]:
        """The paths under which a URL may be stored; on every host, if `host` is empty."""
        if b"?" not in path:
            return {path}
        if host:
            return {self.place(host, path).path}
        resolved = resolved_path(path)
        return {r.keys.without_ignored(path) for r in self.routes if r.matches(b"", resolved)}
