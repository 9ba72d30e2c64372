"""Reads the CSV trace, `time,op,key,size[,origin_time]`, and the file of updates, `time,key`."""

import re
from collections.abc import Iterator
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import TextIO

import numpy as np

from ..csvfile import Layout, find_header
from .formats.visits import LONGEST_ORIGIN_TIME
from .records import LARGEST, UNKNOWN, UPDATE, Batch, Problems, blocks
from .workload import Event

_COLUMNS = ["time", "op", "key", "size"]
_IS_UPDATE = {"get": False, "update": True}
_UNUSUAL = '" \t\xa0\u200b'


def read_csv(
    path: Path, sample: list[str], stream: TextIO, problems: Problems, updates_only: bool = False
) -> Iterator[Batch]:
    """`sample` holds the lines that were already taken from the stream."""
    layout = find_header(
        path, chain(sample, stream), ("time", "key") if updates_only else _COLUMNS[:3]
    )
    for first, text in blocks(
        "".join(sample[layout.header_line :]), stream, layout.header_line + 1
    ):
        batch = _all_at_once(text, layout.delimiter) if layout.names == _COLUMNS else None
        if batch is None:
            events = []
            for number, line in enumerate(text.split("\n"), start=first):
                try:
                    if row := layout.row(line):
                        events.append((*_event(layout, row), UNKNOWN, _origin_time(layout, row)))
                except ValueError as error:
                    problems.note(number, error)
            batch = Batch.from_rows(events)
        yield batch.where(batch.kinds == UPDATE) if updates_only else batch


def _all_at_once(text: str, delimiter: str) -> Batch | None:
    """Read clean lines column by column, which is several times faster. None if any is not."""
    values = text.replace("\n", delimiter).split(delimiter)
    count = text.count("\n") + 1
    if len(values) != 4 * count or any(character in text for character in _UNUSUAL):
        return None
    try:
        times = np.fromiter(map(float, values[0::4]), np.float64, count)
        sizes = np.fromiter(map(int, values[3::4]), np.int64, count)
        kinds, keys = (
            np.fromiter(map(_IS_UPDATE.__getitem__, values[1::4]), bool, count),
            values[2::4],
        )
    except (ValueError, KeyError, OverflowError):
        return None
    valid = np.abs(times).max() < LARGEST and sizes.min() >= 0 and all(keys)
    return Batch.of(times, kinds, keys, sizes) if valid else None


def _event(layout: Layout, row: dict[str, str]) -> Event:
    op = row.get("op", "update").lower()
    if op not in _IS_UPDATE:
        raise ValueError(f"op {op[:40]!r} is neither get nor update")
    if not row["key"]:
        raise ValueError("the key is empty")
    time, size = (
        _time(layout, row),
        layout.number(row, "size", whole=True) if row.get("size") else 1,
    )
    if not (0 <= size < LARGEST and abs(time) < LARGEST):
        raise ValueError("the time or the size is out of range")
    return time, _IS_UPDATE[op], row["key"], int(size)


def _origin_time(layout: Layout, row: dict[str, str]) -> float:
    if row.get("origin_time", "") in ("", "-"):
        return UNKNOWN
    seconds = layout.number(row, "origin_time")
    if not 0 <= seconds <= LONGEST_ORIGIN_TIME:
        raise ValueError(f"origin_time must be in seconds, from 0 to {LONGEST_ORIGIN_TIME}")
    return seconds


def _time(layout: Layout, row: dict[str, str]) -> float:
    if not re.match(r"\d{4}-\d\d-\d\d", row["time"]):
        return layout.number(row, "time")
    moment = datetime.fromisoformat(row["time"])
    if moment.tzinfo is None:
        raise ValueError(f"time {row['time']!r} has no time zone; add Z or an offset")
    return moment.timestamp()
