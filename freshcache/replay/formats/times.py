"""The ways in which logs write a moment."""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from email.utils import mktime_tz, parsedate_tz
from functools import lru_cache

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_COMMON = re.compile(r"(\d\d?)/([^/]+)/(\d{4})[: ](\d\d:\d\d):(\d\d(?:\.\d+)?) ?(.*)", re.ASCII)
_ISO = re.compile(r"(\d{4})[-/](\d\d)[-/](\d\d)[Tt ](\d\d:\d\d):(\d\d(?:[.,]\d+)?) ?(.*)", re.ASCII)
LATEST = 1e11
"""In seconds since 1970 this is the year 5138, and in milliseconds 1973."""


@lru_cache(4096)
def _minute(year: str, month: str, day: str, clock: str, zone: str) -> float:
    if not month.isdigit():
        if month.lower() not in _MONTHS:
            raise ValueError(f"the month {month!r} is not English")
        month = str(_MONTHS.index(month.lower()) + 1)
    offset = zone.upper().removesuffix("UTC").removesuffix("GMT").strip() or "Z"
    return datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{clock}{offset}").timestamp()


@lru_cache(4096)
def moment(text: str) -> float:
    """Seconds since 1970. A time without a zone is in UTC, and a number's size tells its unit."""
    text = text.strip("[] ")
    try:
        if match := _COMMON.fullmatch(text):
            day, month, year, clock, second, zone = match.groups()
        elif match := _ISO.fullmatch(text):
            year, month, day, clock, second, zone = match.groups()
        else:
            return http_date(text) if text[:1].isalpha() else _since_1970(float(text))
        if (seconds := float(second.replace(",", "."))) < 61:
            return _minute(year, month, day, clock, zone) + seconds
    except ValueError as error:
        if "English" in str(error):
            raise
    raise ValueError(f"{text[:40]!r} is not a time")


def _since_1970(number: float) -> float:
    for parts in (1, 1e3, 1e6, 1e9):
        if 0 <= number / parts < LATEST:
            return number / parts
    raise ValueError("out of range")


@lru_cache(4096)
def http_date(text: str) -> int:
    try:
        if parts := parsedate_tz(text):
            return mktime_tz(parts)
    except (OverflowError, IndexError):
        pass
    raise ValueError(f"{text[:40]!r} is not a date")


def by_strftime(form: str) -> Callable[[str], float]:
    @lru_cache(4096)
    def read(text: str) -> float:
        found = datetime.strptime(text, form)
        return found.replace(tzinfo=found.tzinfo or UTC).timestamp()

    return read
