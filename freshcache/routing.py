"""What a route's config says of a URL: whether it matches, is bypassed, and which key it has."""

import re
from collections.abc import Sequence
from urllib.parse import unquote_to_bytes

from .config.schema import KeyRules, RouteConfig
from .urls import resolved_path


def wildcards(patterns: Sequence[str], anything: bytes = b".*") -> bytes:
    """A regular expression for any of these patterns, in which `*` stands for `anything`."""
    escaped = [anything.join(map(re.escape, p.encode().split(b"*"))) for p in patterns]
    return b"(?:%b)" % b"|".join(escaped) if escaped else b"(?!)"


def _paths(patterns: Sequence[str]) -> re.Pattern[bytes]:
    """For resolved paths. A pattern without `*` is a prefix."""
    resolved = [
        each if each.startswith("*") else resolved_path(each.encode()).decode(errors="replace")
        for each in patterns
    ]
    return re.compile(
        wildcards([each if "*" in each else each + "*" for each in resolved]), re.DOTALL
    )


def _name(pair: bytes) -> bytes:
    return pair.partition(b"=")[0]


class Params:
    """The key rules for query parameters."""

    def __init__(self, rules: KeyRules) -> None:
        self._ignored_params = re.compile(wildcards(rules.ignore_params))
        self._kept_params = re.compile(wildcards(rules.keep_params or ["*"]), re.DOTALL)
        self._bypass_params = re.compile(wildcards(rules.bypass_params), re.DOTALL)
        self._sorts = rules.sort_params
        self._rewrites = bool(rules.ignore_params or rules.keep_params or rules.sort_params)

    def without_ignored(self, target: bytes) -> bytes:
        """The target less its ignored parameters. The rest keeps its spelling, and unless it is
        sorted its order. Repeats of one name always keep theirs."""
        if not self._rewrites or b"?" not in target:
            return target
        path, _, query = target.partition(b"?")
        kept = [pair for pair in query.split(b"&") if self._matters(_name(pair))]
        if self._sorts:
            kept.sort(key=lambda pair: unquote_to_bytes(_name(pair)))
        return path + b"?" + b"&".join(kept) if kept else path

    def _matters(self, name: bytes) -> bool:
        if self._ignored_params.fullmatch(name):
            return False
        return any(map(self._kept_params.fullmatch, (name, unquote_to_bytes(name))))

    def bypasses(self, target: bytes) -> bool:
        """Whether a parameter, however it is escaped, sends the request to the origin."""
        pairs = map(unquote_to_bytes, filter(None, target.partition(b"?")[2].split(b"&")))
        listed = self._bypass_params.fullmatch
        return any(listed(pair) or listed(_name(pair)) for pair in pairs)


class Coverage:
    """The URLs of one route."""

    def __init__(self, config: RouteConfig) -> None:
        self.params = Params(config.key)
        self._may_bypass = bool(config.bypass or config.bypass_paths or config.key.bypass_params)
        self._bypassed = _paths(["*"] if config.bypass else config.bypass_paths)
        self._host = re.compile(wildcards([config.host]) + rb"(?::\d+)?")
        self._path = _paths([config.path])

    def matches(self, host: bytes, resolved: bytes) -> bool:
        """The empty host matches any."""
        return bool((not host or self._host.fullmatch(host)) and self._path.fullmatch(resolved))

    def bypasses(self, target: bytes) -> bool:
        """Whether a URL is never cached or checked."""
        if not self._may_bypass:
            return False
        return bool(self._bypassed.fullmatch(resolved_path(target))) or self.params.bypasses(target)
