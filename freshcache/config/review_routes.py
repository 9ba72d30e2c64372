"""Finds routes and paths that can never match, or that an earlier one hides."""

import re
from collections.abc import Iterator, Sequence

from ..errors import Flaw
from ..routing import Coverage
from ..urls import normal_host, resolved_path
from .schema import Config, RouteConfig

_ANY = b"\0"
"""Stands for a pattern's `*` in a sample URL. Only another `*` matches it, so a pattern that
matches the sample matches all that the first one does."""
_REGEX = re.compile(r"\$$|\\[.dw]|\.\+|\[[^/]*\][+*]|\([^/]*[|*+][^/]*\)|[^*]/\.\*$")
_PLACEHOLDER = re.compile(r"/(:\w+|\{[^/]+\}|<[^/]+>)(?:/|$)")


def of_routes(config: Config, routes: Sequence[RouteConfig]) -> Iterator[Flaw]:
    """`routes` are those of `config`, with what they inherit."""
    for path in config.bypass_paths:
        yield from _path("bypass_paths", path)
    earlier: list[Coverage] = []
    for number, (given, route) in enumerate(zip(config.routes, routes, strict=False), start=1):
        at, own = f"routes[{number}]", given.model_fields_set
        yield from _host(f"{at}.host", route.host)
        yield from _path(f"{at}.path", route.path)
        for path in given.bypass_paths:
            yield from _path(f"{at}.bypass_paths", path)
        host, paths = route.host.encode().replace(b"*", _ANY) or _ANY, _samples(route.path)
        hiding = [n for n, each in enumerate(earlier) if all(each.matches(host, p) for p in paths)]
        earlier.append(Coverage(route))
        caching = [key for key in ("max_staleness", "policy") if key in own and getattr(given, key)]
        if hiding:
            first, other = hiding[0] + 1, routes[hiding[0]]
            yield Flaw(
                f"{at}: route {number} ({_title(route)}) never matches, because route {first} "
                f"({_title(other)}) comes first and takes all its requests; move it above that one"
            )
        elif caching and all(map(earlier[-1].bypasses, paths)):
            cause = "bypass = true" if route.bypass else "bypass_paths"
            cause += " (a preset sets it too)" * bool(route.preset and not route.bypass)
            yield Flaw(f"{at}.{caching[0]}: has no effect: {cause} keeps this route uncached")


def _title(route: RouteConfig) -> str:
    return (route.host if route.host != "*" else "") + route.path


def _samples(pattern: str) -> list[bytes]:
    path = pattern.encode() if pattern.startswith("*") else resolved_path(pattern.encode())
    path = (path if b"*" in path else path + b"*").replace(b"*", _ANY)
    if path.startswith(b"/"):
        return [path]
    rest = path.lstrip(_ANY)  # every path starts with a slash, which is the star's or the rest's
    return [b"/" + path, *([rest] if rest.startswith(b"/") else [])]


def _host(key: str, host: str) -> Iterator[Flaw]:
    never = f"{key}: {host!r} never matches"
    if "/" in host:
        name, _, path = host.rpartition("//")[2].partition("/")
        what = "a scheme" if "//" in host else "a path"
        cure = [f'host = "{name}"'] * bool(name) + [f'path = "/{path}"'] * bool(path or not name)
        yield Flaw(f"{never}, because it has {what}; write {' and '.join(cure)}", fatal=True)
    elif host.endswith((":80", ":443")):
        yield Flaw(f'{never}: a default port is dropped; write "{host.rpartition(":")[0]}"')
    elif host.startswith("."):
        yield Flaw(f'{never}; for the subdomains write "*{host}"')
    elif not host.isascii():
        yield Flaw(f"{never}: clients send such a name in its xn-- form")
    elif host.startswith("~") or not (host.startswith("[") or _is_host(host)):
        yield Flaw(f"{never}; give one host for each route, with * as the only wildcard")


def _is_host(pattern: str) -> bool:
    return normal_host(pattern.replace("*", "1").encode()) is not None


def _path(key: str, path: str) -> Iterator[Flaw]:
    if _REGEX.search(path):
        yield Flaw(f"{key}: {path!r} is not read as a regular expression; * is the only wildcard")
    elif "?" in path:
        effect = "never matches" if path.startswith("*") else f"acts as {path.partition('?')[0]!r}"
        yield Flaw(
            f"{key}: {path!r} {effect}, because a path has no query string; "
            "[key] has the rules for parameters, such as bypass_params"
        )
    elif "#" in path:
        yield Flaw(f"{key}: {path!r} never matches: browsers do not send what follows #")
    elif found := _PLACEHOLDER.search(path):
        yield Flaw(f"{key}: {found[1]} in {path!r} is no placeholder; write *")
    elif re.search(r"[,| ] ?/", path):
        yield Flaw(f"{key}: {path!r} is read as one path; give each its own quotes or route")
    elif path.startswith("*") and (re.search(r"%[0-9A-Fa-f]{2}|//", path)):
        yield Flaw(f"{key}: {path!r} never matches: paths are decoded, and // becomes /")
