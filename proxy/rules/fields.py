"""Header fields as bytes, and the syntax of lists, dates and Cache-Control."""

import calendar
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from email.utils import formatdate
from functools import lru_cache
from itertools import compress
from operator import itemgetter

Pair = tuple[bytes, bytes]
Getter = Callable[[bytes], bytes | None]
"""Gives a request's header by its lower-case name."""
Directives = Mapping[bytes, bytes | None]

_MEMBER = re.compile(rb'(?:[^,"]|"(?:[^"\\]|\\.)*+(?:"|\\?$)|")++')
_MONTHS = b"jan feb mar apr may jun jul aug sep oct nov dec".split()
_TIME = rb"(?P<hour>\d\d):(?P<minute>\d\d):(?P<second>\d\d)"
_DATES = [
    re.compile(form % _TIME)
    for form in (
        rb"[a-z]{3}, (?P<day>\d\d?) (?P<month>[a-z]{3}) (?P<year>\d{4}) %b gmt",
        rb"[a-z]{3,9}, (?P<day>\d\d)-(?P<month>[a-z]{3})-(?P<year>\d\d) %b gmt",
        rb"[a-z]{3} (?P<month>[a-z]{3}) (?P<day>[ \d]\d) %b (?P<year>\d{4})",
    )
]
_NAME, _VALUE = itemgetter(0), itemgetter(1)
_LONGEST = 2**31
_MEMO_SIZE = 200
"""Longer values are parsed each time, so that the memos stay small."""


class Headers:
    """Header lines in their order and spelling, with repeated ones combined for look-ups."""

    __slots__ = ("combined", "get", "names", "pairs")

    def __init__(self, pairs: list[Pair]) -> None:
        self.pairs = pairs
        self.names = list(map(bytes.lower, map(_NAME, pairs)))
        self.combined: dict[bytes, bytes] = dict(zip(self.names, map(_VALUE, pairs), strict=False))
        if len(self.combined) < len(pairs):
            lines: dict[bytes, list[bytes]] = {}
            for name, (_, value) in zip(self.names, pairs, strict=True):
                lines.setdefault(name, []).append(value)
            self.combined = {name: combine(name, values) for name, values in lines.items()}
        self.get = self.combined.get

    def without(self, names: Collection[bytes]) -> list[Pair]:
        """The lines but for those with these lower-case names."""
        if isinstance(names, frozenset) and names.isdisjoint(self.names):
            return list(self.pairs)
        return list(compress(self.pairs, [name not in names for name in self.names]))

    def only(self, names: Collection[bytes]) -> list[Pair]:
        return list(compress(self.pairs, map(names.__contains__, self.names)))

    def remove(self, names: Iterable[bytes]) -> None:
        for name in self.combined.keys() & names:
            del self.combined[name]
            while name in self.names:
                del self.pairs[place := self.names.index(name)], self.names[place]

    def add(self, name: bytes, value: bytes) -> None:
        self.pairs.append((name, value))
        self.names.append(lower := name.lower())
        self.combined[lower] = (
            combine(lower, (self.combined[lower], value)) if lower in self.combined else value
        )


def combine(name: bytes, values: Iterable[bytes]) -> bytes:
    return (b"; " if name == b"cookie" else b", ").join(values)


def serialize(pairs: Sequence[Pair]) -> bytes:
    return b"\r\n".join(map(b": ".join, pairs)) + b"\r\n" if pairs else b""


def parse_lines(lines: bytes) -> list[Pair]:
    """The reverse of `serialize`."""
    return [(n, v) for n, _, v in (line.partition(b": ") for line in lines.split(b"\r\n")[:-1])]


def members(value: bytes | None) -> list[bytes]:
    """The members of a comma-separated list. A comma inside quotes separates nothing."""
    if not value:
        return []
    parts = _MEMBER.findall(value) if b'"' in value else value.split(b",")
    return [member for part in parts if (member := part.strip(b" \t"))]


def seconds(value: bytes | None) -> int | None:
    """A delta-seconds value, or None if it is anything but digits."""
    if not value or not value.isdigit():
        return None
    return min(int(value.lstrip(b"0")[:11] or b"0"), _LONGEST)


def cache_control(value: bytes | None) -> Directives:
    """Directives by lower-case name. Of a repeated one, the first counts."""
    return _directives(value) if value and len(value) > _MEMO_SIZE else _memo_directives(value)


def _directives(value: bytes | None) -> Directives:
    found: dict[bytes, bytes | None] = {}
    for member in members(value):
        name, has_argument, argument = member.partition(b"=")
        if len(argument) > 1 and argument[:1] == argument[-1:] == b'"':
            argument = argument[1:-1]
        found.setdefault(name.strip().lower(), argument if has_argument else None)
    # A refusal to share counts even behind a wrong separator, as in "private; max-age=60".
    for name in (b"private", b"no-store"):
        if value and re.search(rb"(?:^|[;\s])%b\s*(?:[;,\s]|$)" % name, value.lower()):
            found.setdefault(name, None)
    return found


_memo_directives = lru_cache(256)(_directives)


def parse_date(value: bytes | None) -> int | None:
    """An HTTP date in any of its three forms, or None."""
    return _parse_date(value) if value and len(value) < 40 else None


@lru_cache(256)
def _parse_date(value: bytes) -> int | None:
    for form in _DATES:
        if (match := form.fullmatch(value.lower())) and match["month"] in _MONTHS:
            year, day, *time = (int(match[p]) for p in ("year", "day", "hour", "minute", "second"))
            if len(match["year"]) == 2:
                year += 2000 if year < 70 else 1900
            month = _MONTHS.index(match["month"]) + 1
            valid_day = year > 0 and 1 <= day <= calendar.monthrange(year, month)[1]
            if valid_day and time[0] < 24 and time[1] < 60 and time[2] < 61:
                return calendar.timegm((year, month, day, *time))
    return None


@lru_cache(16)
def format_date(time: int) -> bytes:
    return formatdate(time, usegmt=True).encode()
