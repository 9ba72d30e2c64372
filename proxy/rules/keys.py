"""A route's key rules: which query parameters and cookies tell replies apart."""

import re

from freshcache.config.schema import KeyRules
from freshcache.routing import Params, wildcards

from .fields import Headers

_NAME = rb"[^=;\s]*"
_MOST_KNOWN, _LONGEST_KNOWN = 512, 1024


def _name(pair: bytes) -> bytes:
    return pair.partition(b"=")[0]


class Keys(Params):
    def __init__(self, rules: KeyRules) -> None:
        super().__init__(rules)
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
