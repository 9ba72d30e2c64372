"""Finds what is valid in a config and surely wrong: settings that do nothing, or defeat another."""

import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from urllib.parse import urlsplit

from ..blame import is_built_in
from ..engine.scope import Rules
from ..errors import Flaw
from ..routing import wildcards
from .schema import Config, KeyRules, RouteConfig
from .values import is_loopback

Routes = Sequence[tuple[RouteConfig, Rules]]
_GOALS = ("target_outdated", "origin_budget")
_UNEXPANDED = re.compile(r"\$\{\w+\}|\$[A-Z_]{3,}")


def of_settings(config: Config, routes: Routes) -> Iterator[Flaw]:
    """`routes` have inherited what they do not set, and the last is the top level's."""
    yield from map(Flaw, _node(config, routes))
    yield from map(Flaw, _ceilings(config, routes))
    for number, given in enumerate([config, *config.routes]):
        route, at = routes[number - 1][0], f"routes[{number}]." if number else ""
        own = given.model_fields_set
        found = [*(_keys(route.key) if "key" in own else ()), *_servers(config, route, own)]
        yield from (Flaw(at + text) for text in found)


def of_environment(environ: Mapping[str, str], prefix: str) -> Iterator[Flaw]:
    """Only near misses: other programs set variables with our prefix too."""
    names = [name.upper() for name in (*Config.model_fields, "config")]
    for variable in sorted(environ):
        name = variable.removeprefix(prefix).partition("__")[0].upper()
        if variable.startswith(prefix) and name not in names:
            for near in get_close_matches(name, names, n=1, cutoff=0.85):
                yield Flaw(f"the variable {variable} is not read; did you mean {prefix}{near}?")


def _node(config: Config, routes: Routes) -> Iterator[str]:
    if config.token and _UNEXPANDED.fullmatch(config.token.get_secret_value()):
        yield "token: variables are not expanded, so the token is that very text; set FRESHCACHE_TOKEN"
    paths = {"state_dir": config.state_dir, "access_log": config.access_log}
    for key, path in (paths | {"disk.path": config.disk and config.disk.path}).items():
        if path and any(part == "~" or _UNEXPANDED.match(part) for part in path.parts):
            yield f"{key}: neither ~ nor a variable is expanded; write the whole path"
    if config.listen.path and config.socket_mode[0] < "6":
        yield (
            f"socket_mode: with {config.socket_mode} not even its owner can use the socket; "
            'write the mode in quotes, as in "660"'
        )
    local = config.listen.path or is_loopback(config.listen.host)
    if not local and any(network.prefixlen == 0 for network in config.purge_from):
        yield "purge_from: any client may empty the cache; list your own networks, or use `token`"
    servers = [server for route, _ in routes for server in (*route.servers, *route.backup)]
    if config.origin_ca and not any(server.startswith("https:") for server in servers):
        yield "origin_ca: has no effect, since no origin starts with https://"
    if config.headers.browser_cache_control and not any(r.max_staleness for r, _ in routes):
        yield "headers.browser_cache_control: has no effect without max_staleness"


def _ceilings(config: Config, routes: Routes) -> Iterator[str]:
    """A policy that several routes share is of use if any of them has a ceiling."""
    for number, given in enumerate([config, *config.routes]):
        policy = routes[number - 1][1].policy
        if "policy" not in given.model_fields_set or not is_built_in(policy.cls):
            continue
        key = f"routes[{number}].policy" if number else "policy"
        users = [route for route, rules in routes if rules.policy is policy and not route.bypass]
        ceiling = max((route.max_staleness for route in users), default=None)
        options = {name: getattr(policy.options, name) for name in policy.options.model_fields_set}
        goals = [f"the goal {name}" for name in _GOALS if options.get(name)]
        if ceiling is False and (goals or policy.name in ("ttl", "alex")):
            yield (
                f"{key}: {goals[0] if goals else policy.name} needs max_staleness, such as "
                'max_staleness = "5m"; without it the origin sets the lifetimes'
            )
        elif ceiling and ceiling < options.get("ttl", 0) < float("inf"):
            yield f"{key}: a ttl of {options['ttl']:g} s is cut to max_staleness, {ceiling:g} s"
        if (options.get("target_outdated") or 0) >= 0.5:
            share = options["target_outdated"]
            yield f'{key}: target_outdated is {share:.0%} of responses; did you mean "{share:g}%"?'


def _servers(config: Config, route: RouteConfig, own: set[str]) -> Iterator[str]:
    for key in sorted({"origin", "backup"} & own):
        for server in route.servers if key == "origin" else route.backup:
            url = urlsplit(server)
            port = url.port or {"http": 80, "https": 443}.get(url.scheme)
            for name, address in (("listen", config.listen), ("admin", config.admin)):
                hosts = {address.host, url.hostname or ""} - {"0.0.0.0", "::"}
                local = hosts <= {"localhost", "127.0.0.1"} or address.host == url.hostname
                if server == address.host or (local and port == address.port):
                    yield f"{key}: {server} is freshcache's own `{name}` address; change one of them"
            if key == "backup" and server in route.servers:
                yield f"backup: {server} is in `origin` too, so it is down whenever it is needed"


def _keys(rules: KeyRules) -> Iterator[str]:
    for key, names in rules:
        for name in names if isinstance(names, tuple) else ():
            marks = r"^[?&^]|[&,;]|\$$" + ("" if key == "bypass_params" else "|=")
            if re.search(marks, name) or ("cookies" in key and " " in name):
                yield f"key.{key}: {name!r} matches nothing; give each name alone, in its own quotes"
            elif key == "cookies" and "*" in name:
                yield f"key.cookies: the * in {name!r} is no wildcard here; name each cookie"
    ignored = re.compile(wildcards(rules.ignore_params))
    for name in rules.keep_params:
        if ignored.fullmatch(name.encode()):
            yield f"key.keep_params: {name!r} is ignored all the same, by ignore_params"
