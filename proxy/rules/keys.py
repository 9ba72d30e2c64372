"""A route's key rules: which query parameters and cookies tell replies apart."""

import re
from collections.abc import Sequence
from urllib.parse import unquote_to_bytes

from freshcache.config.schema import KeyRules

from .fields import Headers

_NAME = rb"[^=;\s]*"
_MOST_KNOWN, _LONGEST_KNOWN = 512, 1024


def wildcards(patterns: Sequence[str], anything: bytes = b".*") -> bytes:
    """A regular expression for any of these patterns, in which `*` stands for `anything`."""
    escaped = [anything.join(map(re.escape, p.encode().split(b"*"))) for p in patterns]
    return b"(?:%b)" % b"|".join(escaped) if escaped else b"(?!)"


def _name(pair: bytes) -> bytes:
    return pair.partition(b"=")[0]


class Keys:
    def __init__(self, rules: KeyRules) -> None:
        self._ignored_params = re.compile(wildcards(rules.ignore_params))
        self._kept_params = re.compile(wildcards(rules.keep_params or ["*"]), re.DOTALL)
        self._bypass_params = re.compile(wildcards(rules.bypass_params), re.DOTALL)
        self._sorts = rules.sort_params
        self._rewrites = bool(rules.ignore_params or rules.keep_params or rules.sort_params)
        self._keyed = frozenset(name.encode() for name in rules.cookies)
        self._dropped = re.compile(wildcards(rules.drop_set_cookies))
        self.lists_personal = bool(rules.bypass_cookies)
        """Whether the personal cookies are named, and not just those that are harmless."""
        ignored = wildcards(rules.ignore_cookies, _NAME)
        if self.lists_personal:
            personal = wildcards(rules.bypass_cookies, _NAME)
            ignored = rb"(?!%b[ \t]*(?:[=;]|$))[^=;\s][^=;]*" % personal
        self._ignored = re.compile(ignored)
        self._known: dict[bytes, tuple[bytes, bool]] = {}
        self._only_ignored = re.compile(rb"(?:[ \t]*+%b=[^;]*+(?:;|$))*+[ \t]*" % ignored)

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

    def cookies(self, header: bytes | None) -> tuple[bytes, bool]:
        """The cookies that select a variant, and whether any other is not ignorable."""
        if not header:
            return b"", False
        if (known := self._known.get(header)) is None:
            known = self._read_cookies(header)
            if len(self._known) >= _MOST_KNOWN:
                self._known.clear()
            if len(header) <= _LONGEST_KNOWN:
                self._known[header] = known
        return known

    def _read_cookies(self, header: bytes) -> tuple[bytes, bool]:
        if not self._keyed and self._only_ignored.fullmatch(header):
            return b"", False
        keyed, foreign = [], False
        for cookie in filter(None, map(bytes.strip, header.split(b";"))):
            name = _name(cookie)
            if name in self._keyed:
                keyed.append(cookie)
            if self.lists_personal:
                foreign |= bool(name) and not self._ignored.fullmatch(name)
            elif name not in self._keyed:
                foreign |= not self._ignored.fullmatch(name)
        return b"; ".join(sorted(keyed, key=_name)), foreign

    def without_dropped(self, reply: Headers) -> Headers:
        """A `public` reply less the `Set-Cookie` lines that the operator has named."""
        lines = zip(reply.names, reply.pairs, strict=True)
        return Headers(
            [
                pair
                for name, pair in lines
                if name != b"set-cookie" or not self._dropped.fullmatch(_name(pair[1]).strip())
            ]
        )
