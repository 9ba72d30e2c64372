"""Reads the times that a page prints, to see whether they move with the clock."""

import re
from typing import NamedTuple

PATTERN = (
    rb"(?:\d{4}-?\d\d-?\d\d[T_-]?)?\d\d?:\d\d(?::\d\d(?:[.,]\d{1,9})?)?(?!\d)"
    rb"|20\d{6}[T_-]?\d{4}(?:\d\d(?:\.?\d{1,9})?)?(?!\d)"
    rb"|[12]\d{9}(?:\.?\d{1,9})?(?!\d)"
)
"""A time of day, a date and time in one run of digits, or a Unix time."""
_CLOCK = re.compile(rb"(?<![\d:])(?:%b)|(?<=\d{4}:)\d\d:\d\d:\d\d" % PATTERN)
_OF_DAY = re.compile(rb"(\d\d?):(\d\d)(?::(\d\d))?")
_COMPACT = re.compile(rb"20\d\d[01]\d[0-3]\d[T_-]?(\d\d)(\d\d)(\d\d)?")
_DIAL = 12 * 3600
_ZONES = 900
_SLACK = 3.0
_YEAR = 366 * 86400


class Lead(NamedTuple):
    """How far a printed time is ahead of ours, on a dial of twelve hours. For a clock it stays
    the same, whatever its time zone and however wrong it is."""

    seconds: float
    resolution: float

    def agrees(self, seconds: float, dial: float = _DIAL) -> bool:
        apart = (self.seconds - seconds) % dial
        return min(apart, dial - apart) <= self.resolution + _SLACK

    @property
    def is_now(self) -> bool:
        """Whether it is the present time in some zone. Minutes alone fit too many by chance."""
        return self.agrees(0, _ZONES if self.resolution < 60 else _DIAL)


def lead(value: bytes, now: float) -> Lead | None:
    """None unless the value is a time."""
    if parts := _OF_DAY.search(value) or _COMPACT.match(value):
        hours, minutes, seconds = (int(part or 0) for part in parts.groups())
        if hours > 24 or minutes > 59 or seconds > 60:
            return None
        return Lead((hours * 3600 + minutes * 60 + seconds - now) % _DIAL, 1 if parts[3] else 60)
    if value[:10].isdigit() and abs(int(value[:10]) - now) < _YEAR:
        return Lead((int(value[:10]) - now) % _DIAL, 1)
    return None


def around(text: bytes, at: int) -> tuple[int, int] | None:
    """The start and end of the printed time that covers a position."""
    for found in _CLOCK.finditer(text, max(0, at - 40), at + 40):
        if found.start() <= at < found.end():
            return found.span()
    return None


def is_timestamp(number: int, now: float) -> bool:
    """Whether a number is a date, or a Unix time of the last ten years in any usual unit."""
    digits = b"%d" % number
    if len(digits) in (12, 14) and _COMPACT.fullmatch(digits):
        return True
    return len(digits) in (10, 13, 16) and -_YEAR < now - int(digits[:10]) < 10 * _YEAR
