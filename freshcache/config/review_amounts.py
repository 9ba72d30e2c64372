"""Finds sizes and times that lack their unit, or that do not fit each other."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import Flaw
from .schema import Config

_LEAST_MEMORY = 100_000
_SIZES = {
    "header_size": "KiB",
    "url_length": "KiB",
    "reply_header_size": "KiB",
    "tag_size": "KiB",
    "query_size": "KiB",
    "object_size": "MiB",
    "admin_body": "MiB",
    "overhear_size": "KiB",
}
"""The unit that was most likely meant."""
_TIMES = re.compile(r"\w+_timeout|max_staleness|stale_if_unreachable|pause|interval|slow_start")
_TABLES = ("limits", "health")


def of_amounts(config: Config, written: Mapping[str, Any]) -> Iterator[Flaw]:
    """`written` is the config before validation, where it still shows which values had a unit."""
    yield from map(Flaw, _room(config, _bare(written.get("capacity"))))
    yield from map(Flaw, _units(written, ""))
    for number, route in enumerate(written.get("routes", ()), start=1):
        yield from map(Flaw, _units(route, f"routes[{number}]."))


def _bare(value: object) -> float | None:
    return float(str(value)) if re.fullmatch(r"\d+(\.\d+)?", str(value)) else None


def _units(table: object, at: str) -> Iterator[str]:
    for key, value in table.items() if isinstance(table, Mapping) else ():
        if key in _TABLES:
            yield from _units(value, f"{at}{key}.")
        elif value is True and (at == "limits." or key in ("workers", "max_items", "failures")):
            yield f"{at}{key}: true is read as 1; write a number"
        elif not (number := _bare(value)):
            continue
        elif key in _SIZES and number <= 512:
            yield f'{at}{key}: {number:g} is {number:g} bytes; did you mean "{number:g}{_SIZES[key]}"?'
        elif _TIMES.fullmatch(key) and _is_milliseconds(number):
            yield (
                f"{at}{key}: {number:.0f} is in seconds, so {number / 3600:,.1f} hours; "
                f'write "{number:.0f}ms" or "{number:.0f}s"'
            )


def _is_milliseconds(number: float) -> bool:
    """Round in thousands, and not a round number of hours or days."""
    hours = number % 3600 == 0 and number <= 48 * 3600
    return number % 1000 == 0 and not hours and number % 86400 != 0


def _room(config: Config, bare: float | None) -> Iterator[str]:
    each, limits = config.capacity // config.workers, config.limits
    shared = f", {each:,} for each of {config.workers} workers" * (config.workers > 1)
    if each < _LEAST_MEMORY:
        unit = "GB" if bare and bare < 16 else "MB"
        cure = f'did you mean "{bare:g}{unit}"?' if bare else 'write a size such as "256MB"'
        yield f"capacity: {config.capacity:,} bytes{shared} will hold hardly a page; {cure}"
    elif "object_size" in limits.model_fields_set and limits.object_size > each and not config.disk:
        yield (
            f"limits.object_size: a body of {limits.object_size:,} bytes cannot be stored, "
            f"because capacity is {config.capacity:,} bytes{shared}"
        )
    if config.disk and config.disk.capacity < limits.object_size:
        yield (
            f"disk.capacity: {config.disk.capacity:,} bytes is less than one large body "
            f"(limits.object_size is {limits.object_size:,}), so no large file will fit"
        )
    if config.max_items and config.max_items < config.workers:
        yield f"max_items: {config.max_items} is fewer than the workers, which each hold one at least"
    if "refreshes" in limits.model_fields_set and limits.refreshes > limits.origin_requests:
        yield f"limits.refreshes: they are among limits.origin_requests, {limits.origin_requests}"
