"""What the operator should know, though it may send no request to the origin."""

import re
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from freshcache.config.schema import RouteConfig

from .evidence import Changes, Hazard, Record
from .names import printable
from .snippets import NOTHING, Values, extended
from .wording import listed

_TOKEN = re.compile(r"nonce|token|[cx]srf|secret", re.IGNORECASE)
SHARED_TOKEN = (
    "The origin makes it anew for each visitor, but any cache gives everyone the stored one. "
    "If it has to be secret or unique, have the origin mark these pages private, or bypass them."
)


class Remark(NamedTuple):
    kind: str
    level: Literal["warning", "info"]
    title: str
    advice: str
    example: str = ""
    values: Values = NOTHING


def tokens(noise: list[str]) -> list[str]:
    """The places, of those that differ between renderings, that look like a secret."""
    return [place for place in noise if _TOKEN.search(place)]


def remarks(
    route: RouteConfig, hazards: Mapping[str, Record], changes: Changes
) -> Iterator[Remark]:
    if not route.bypass and not route.key.bypass_cookies and _ignores_all(route):
        yield Remark(
            "all-cookies-ignored",
            "warning",
            "ignore_cookies covers every cookie",
            "Logins cannot work: the origin is not shown the session. List the cookies to ignore by "
            "name, or name those that matter in key.bypass_cookies.",
            values={
                "key": {"ignore_cookies": [n for n in route.key.ignore_cookies if n.strip("*")]}
            },
        )
    if seen := hazards.get(Hazard.OPERATIONAL):
        paths = seen.ranked()[:12]
        yield Remark(
            Hazard.OPERATIONAL,
            "warning",
            f"Cached, but meant to reach the origin: {listed(paths) or seen.example}",
            "max_staleness overrules no-cache. A cached health check hides a sick origin, and "
            "background checks run a cron path by themselves.",
            seen.example,
            {"bypass_paths": extended(route.bypass_paths, map(_pattern, paths))} if paths else {},
        )
    noise = [printable(place, 80) for place in changes.noise]
    seen = hazards.get(Hazard.TOKEN)
    if secrets := [*(seen.names if seen else ()), *tokens(noise)]:
        title = f"Shared pages hold a token: {listed(secrets, 3)}"
        yield Remark(Hazard.TOKEN, "warning", title, SHARED_TOKEN, seen.example if seen else "")
    if changes.unclear:
        yield Remark(
            "unclear-changes",
            "warning",
            "Pages differ at each rendering, and it is unclear where",
            "freshcache cannot tell their updates from noise, so it gives them a fixed lifetime. "
            "`freshcache doctor URL` compares renderings; ignore_changes takes patterns for the noise.",
            changes.unclear_example or "",
        )
    if seen := hazards.get(Hazard.NO_CACHE):
        yield Remark(
            Hazard.NO_CACHE,
            "info",
            "Replies that say no-cache or max-age=0 are cached",
            "That is what max_staleness is for. List in bypass_paths any that must reach the origin each time.",
            seen.example,
        )
    if noise:
        advice = (
            "These parts differ from one rendering to the next, so they do not count as updates. "
            "Nothing to set."
        )
        yield Remark("noise", "info", f"Noise: {listed(noise, 3)}", advice)
    if changes.distrusted:
        title = f"Not trusted as a sign of change: {listed([printable(n, 40) for n in changes.distrusted])}"
        advice = (
            "The header does not move with the content, so the content decides. Nothing to set."
        )
        yield Remark("distrusted-header", "info", title, advice)


def _pattern(path: str) -> str:
    """A path without `*` is a prefix, and `/up` must not take `/uploads` along."""
    return path if len(path) > len("/ready") or path.endswith("/") else f"*{path}"


def _ignores_all(route: RouteConfig) -> bool:
    return any(not pattern.strip("*") for pattern in route.key.ignore_cookies if pattern)
