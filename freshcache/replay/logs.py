"""Reads access logs: Common and Combined Log Format, and our own JSON lines."""

import calendar
import json
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from operator import add
from typing import TextIO

import numpy as np

from .records import LARGEST, UNKNOWN, Batch, Problems, blocks

COMMON = re.compile(
    r"[^\[]*+\[(\d\d?/\w\w\w/\d{4}:\d\d):(\d\d:\d\d) ([-+]\d{4})\]\s++"
    r'"([^" ]*+) ?((?:[^" \\]++|\\.)*+)(?:[^"\\]++|\\.)*+"\s++(\d\d\d)\s++(\d{1,18}+|-)(?!\S)',
    re.ASCII,
)
_CLEAN = re.compile(
    r'\[(../.../....:..):(..:..) (.....)\] "'
    r'(?:GET ([^ ]++) HTTP/..." (?:200 (\d{1,18}+)|200 -|304 [-\d]++)|[A-Z]++ [^ ]++ HTTP/..." \d\d\d [-\d]++)'
    r"(?: .*+)?$",
    re.ASCII | re.MULTILINE,
)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_SECONDS = {
    f"{minute:02}:{second:02}": 60 * minute + second for minute in range(60) for second in range(61)
}
_MOST_UPDATES = 1000
"""A larger step in a version is no count of updates."""
Row = tuple[float, bool, str, int, int]
Reader = Callable[[str], Row | None]


@lru_cache(4096)
def _hour(stamp: str, zone: str) -> int:
    day, month, year, hour = re.split("[/:]", stamp.lower())
    if month not in _MONTHS:
        raise ValueError(f"the month {month!r} is not English")
    local = calendar.timegm((int(year), _MONTHS.index(month) + 1, int(day), int(hour), 0, 0))
    return local - int(zone[0] + "1") * (int(zone[1:3]) * 3600 + int(zone[3:]) * 60)


def common_line(line: str) -> Row | None:
    match = COMMON.match(line)
    if match is None:
        raise ValueError("not in Common or Combined Log Format")
    hour, clock, zone, method, target, status, size = match.groups()
    if status not in ("200", "304") or method != "GET" or not target:
        return None
    if clock not in _SECONDS:
        raise ValueError(f"{clock!r} is not minutes and seconds")
    length = int(size) if status == "200" and size != "-" else UNKNOWN
    return _hour(hour, zone) + _SECONDS[clock], False, target, length, UNKNOWN


def json_line(line: str) -> Row | None:
    try:
        fields = json.loads(line)
        if fields["method"] != "GET" or fields["status"] not in (200, 304):
            return None
        size = int(fields["bytes"]) if fields["status"] == 200 else UNKNOWN
        version = UNKNOWN if fields.get("version") is None else int(fields["version"])
        time, key = float(fields["time"]), str(fields["host"] + fields["target"])
    except (KeyError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"not a line of freshcache's JSON access log ({error!r})") from None
    in_range = size >= UNKNOWN and all(abs(number) < LARGEST for number in (time, size, version))
    if not (key.isprintable() and in_range):
        raise ValueError("a field is out of range")
    return time, False, key, size, version


def _all_at_once(text: str, problems: Problems) -> Batch | None:
    """Read clean lines column by column, which is twice as fast. None if any is not."""
    found, count = _CLEAN.findall(text), text.count("\n") + 1
    wanted = [groups for groups in found if groups[3]]
    if len(found) != count or not wanted:
        return None
    hours, clocks, zones, targets, sizes = zip(*wanted, strict=True)
    try:
        times = list(map(add, map(_hour, hours, zones), map(_SECONDS.__getitem__, clocks)))
    except (ValueError, KeyError):
        return None
    problems.skipped += count - len(wanted)
    return Batch.of(times, False, targets, [int(size) if size else UNKNOWN for size in sizes])


def read_log(
    sample: list[str], stream: TextIO, read: Reader, problems: Problems
) -> Iterator[Batch]:
    for first, text in blocks("".join(sample), stream, 1):
        if read is common_line and (batch := _all_at_once(text, problems)):
            yield batch
            continue
        rows = []
        for number, line in enumerate(text.split("\n"), start=first):
            try:
                if row := read(line):
                    rows.append(row)
                else:
                    problems.skipped += 1
            except ValueError as error:
                if line.strip("\x1a \t"):
                    problems.note(number, error)
        yield Batch.from_rows(rows)


class Inference:
    """Completes a log's requests, in order, with sizes and updates.

    An update is put just before the first request that shows a higher version or, for a key
    without versions, another size.
    """

    def __init__(self, infer: bool) -> None:
        self._infer = infer
        self._sizes: dict[str, int] = {}
        self._versions: dict[str, int] = {}
        self.from_sizes = self.from_versions = 0

    def completed(self, requests: Batch) -> Batch:
        sizes, versions, infer = self._sizes, self._versions, self._infer
        lengths, updates = requests.numbers["size"].tolist(), np.zeros(len(requests.keys), np.intp)
        for row, (key, version) in enumerate(
            zip(requests.keys, requests.numbers["version"].tolist(), strict=True)
        ):
            size, known = lengths[row], sizes.get(key)
            if size < 0:
                lengths[row] = 1 if known is None else known
            elif size != known:
                sizes[key] = size
                if infer and known is not None and version < 0 and key not in versions:
                    updates[row] = 1
                    self.from_sizes += 1
            if version >= 0 and infer and version > (latest := versions.setdefault(key, version)):
                updates[row] = missed = min(version - latest, _MOST_UPDATES)
                versions[key] = version
                self.from_versions += missed
        events = Batch.of(requests.times, True, requests.keys, lengths).take(
            np.repeat(np.arange(len(lengths)), updates + 1)
        )
        events.numbers["is_update"][np.cumsum(updates + 1) - 1] = False
        return events
