"""Counts, durations and moments as a reader wants them."""

import math
from datetime import UTC, datetime

_UNITS = (("d", 86400), ("h", 3600), ("min", 60))
_YEAR_2000 = 946_684_800


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def duration(seconds: float) -> str:
    """Rounded, as in "90 s" or "2.5 h"."""
    if seconds == math.inf:
        return "endless"
    unit, length = next((each for each in _UNITS if seconds >= 2 * each[1]), ("s", 1))
    return f"{float(f'{seconds / length:.3g}'):g} {unit}"


def setting(seconds: float, space: str = "") -> str:
    """Exact: as a config writes it, or with a `space` as a sentence does."""
    whole = (each for each in _UNITS if 60 < seconds < math.inf and seconds % each[1] == 0)
    unit, length = next(whole, ("s", 1))
    number = f"{seconds / length:.8g}"
    return "inf" if seconds == math.inf else number + (space + unit if space else unit[0])


def share(part: int, whole: int) -> str:
    """To two digits, so that a little never reads as nothing."""
    percent = float(f"{100 * part / max(1, whole):.2g}")
    return f"{percent:.6f}".rstrip("0").rstrip(".") + "%"


def moment(time: float) -> str:
    """A trace may count from any start, so an early time is shown as a number."""
    if not _YEAR_2000 <= time < 8 * _YEAR_2000:
        return f"{time:.10g} s"
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def span(start: float, end: float) -> str:
    return f"{moment(start)} to {moment(end)}"


def shown(text: str) -> str:
    """Users' text, with nothing that a terminal would obey."""
    return text if text.isprintable() else ascii(text)[1:-1]
