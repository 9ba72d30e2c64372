"""Quantities as people write them: "5m", "64MB", "1%", "50/s"."""

import math
import re
from collections.abc import Mapping
from typing import Annotated

from pydantic import BeforeValidator

from .errors import InputError

_QUANTITY = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf)\s*([a-z%/]*)\s*")
_SECONDS = {"": 1, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_BYTES = {"": 1, "b": 1} | {
    prefix + suffix: base**power
    for power, prefix in enumerate("kmgt", start=1)
    for suffix, base in (("", 1000), ("b", 1000), ("ib", 1024))
}
_PER_SECOND = {"": 1.0} | {f"/{unit}": 1 / span for unit, span in _SECONDS.items() if unit}


def _quantity(value: object, units: Mapping[str, float], expected: str) -> float:
    match = _QUANTITY.fullmatch(str(value).lower())
    if match is None or match[2] not in units:
        raise InputError(f"{value!r} is not {expected}")
    return float(match[1]) * units[match[2]]


def parse_duration(value: object) -> float:
    """Seconds. A bare number is in seconds, and "inf" is for ever."""
    return _quantity(value, _SECONDS, "a duration such as 500ms, 30s, 5m, 2h or 7d")


def parse_size(value: object) -> int:
    """Bytes. kB, MB and GB count in thousands; KiB, MiB and GiB in 1,024s."""
    size = _quantity(value, _BYTES, "a size such as 512kB, 64MB or 2GiB")
    if math.isinf(size):
        raise InputError("a size must be finite")
    return int(size)


def parse_share(value: object) -> float:
    """A fraction of 1, written as 0.05 or "5%"."""
    share = _quantity(value, {"": 1, "%": 0.01}, 'a share such as "1%" or 0.01')
    if share > 1:
        raise InputError(f'{value!r} is more than the whole; write a share as "5%" or 0.05')
    return share


def parse_rate(value: object) -> float:
    """Events per second."""
    return _quantity(value, _PER_SECOND, "a rate such as 50/s or 600/m")


Duration = Annotated[float, BeforeValidator(parse_duration)]
Size = Annotated[int, BeforeValidator(parse_size)]
Share = Annotated[float, BeforeValidator(parse_share)]
Rate = Annotated[float, BeforeValidator(parse_rate)]
