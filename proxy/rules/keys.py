"""A route's key rules: which query parameters and cookies tell replies apart."""

import re
from collections.abc import Sequence

from freshcache.config.schema import KeyRules


def wildcards(patterns: Sequence[str], anything: bytes = b".*") -> bytes:
    """A regular expression for any of these patterns, in which `*` stands for `anything`."""
    escaped = [anything.join(map(re.escape, p.encode().split(b"*"))) for p in patterns]
    return b"(?:%b)" % b"|".join(escaped) if escaped else b"(?!)"


class Keys:
    def __init__(self, rules: KeyRules) -> None:
        self._params = re.compile(wildcards(rules.ignore_params)) if rules.ignore_params else None
        ignored = wildcards(rules.ignore_cookies, rb"[^=;\s]*")
        self._ignored = re.compile(ignored)
        self._only_ignored = re.compile(rb"(?:[ \t]*%b=[^;]*+(?:;|$))*+[ \t]*" % ignored)
        self._keyed = frozenset(name.encode() for name in rules.cookies)

    def without_ignored(self, target: bytes) -> bytes:
        """The target less its ignored parameters; the rest keeps its order and spelling."""
        if self._params is None or b"?" not in target:
            return target
        path, _, query = target.partition(b"?")
        kept = [p for p in query.split(b"&") if not self._params.fullmatch(p.partition(b"=")[0])]
        return path + b"?" + b"&".join(kept) if kept else path

    def cookies(self, header: bytes | None) -> tuple[bytes, bool]:
        """The cookies that select a variant, and whether any other is not ignorable."""
        if not header or (not self._keyed and self._only_ignored.fullmatch(header)):
            return b"", False
        keyed, foreign = [], False
        for cookie in filter(None, map(bytes.strip, header.split(b";"))):
            name = cookie.partition(b"=")[0]
            if name in self._keyed:
                keyed.append(cookie)
            elif not self._ignored.fullmatch(name):
                foreign = True
        return b"; ".join(sorted(keyed, key=lambda cookie: cookie.partition(b"=")[0])), foreign
