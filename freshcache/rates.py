"""The rates file: `key,request_rate,update_rate[,size]`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np

from .arrays import Floats
from .csvfile import find_header
from .errors import InputError
from .textfile import open_text

_RATES = ("request_rate", "update_rate")
_URL = ("/", "http://", "https://")
_BYTE = re.compile(r"\\x[89a-f][0-9a-f]")
_SUMMARY = re.compile(
    r"(?:(?:grand|sub)[ -]?)?(?:totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|ergebnis|"
    r"average|avg|mean|median|all|overall|合计|合計|итого)(?: .*)?|.* total"
)
"""What spreadsheets and reports call a row that sums up others."""


@dataclass(frozen=True)
class Rates:
    keys: list[str]
    request_rate: Floats
    update_rate: Floats
    size: Floats | None
    warnings: tuple[str, ...] = ()


def read_rates(path: Path) -> Rates:
    """A plan from part of a catalogue would mislead, so one bad line is an error."""
    lines: dict[str, int] = {}
    numbers: list[float] = []
    with open_text(path) as stream:
        layout = find_header(path, stream, ("key", *_RATES))
        columns = (*_RATES, "size") if "size" in layout.names else _RATES
        for number, line in enumerate(stream, start=layout.header_line + 1):
            try:
                if (row := layout.row(line)) is None:
                    continue
                if not row["key"]:
                    raise ValueError("the key is empty")
                if (first := lines.setdefault(row["key"], number)) != number:
                    raise ValueError(f"the key {row['key']!r} is on line {first} already")
                for column in columns:
                    numbers.append(layout.number(row, column, whole=column == "size"))
                    if numbers[-1] < 0:
                        raise ValueError(f"{column} is negative")
            except ValueError as error:
                raise InputError(f"{path}: line {number}: {error}") from None
    if not lines:
        raise InputError(f"{path}: there are no keys below the header")
    table = np.array(numbers).reshape(len(lines), -1).T.copy()
    keys, warnings, kept = list(lines), [], np.ones(len(lines), bool)
    for row_number, why, sure in _summaries(keys, table[:2]):
        key, kept[row_number] = keys[row_number], not sure
        fate = "it is left out" if sure else "it is planned as a key, so delete it if it is none"
        warnings.append(f"{path}: line {lines[key]}: {key!r} {why}; {fate}")
    keys, table = list(compress(keys, kept.tolist())), np.ascontiguousarray(table[:, kept])
    warnings += [f"{path}: {text}" for text in _oddities(table[0], table[1])]
    if garbled := next((key for key in keys if _BYTE.search(key)), None):
        warnings.append(
            f"{path}: line {lines[garbled]}: the key {garbled} seems not to be UTF-8, so its "
            "other bytes are shown as escapes; save the file as UTF-8"
        )
    return Rates(keys, table[0], table[1], table[2] if len(table) > 2 else None, tuple(warnings))


def _summaries(keys: list[str], rates: Floats) -> Iterator[tuple[int, str, bool]]:
    """Rows that sum up others, why they seem to, and whether two signs agree on that."""
    others = rates.sum(axis=1, keepdims=True) - rates
    is_sum = np.isclose(rates, others, rtol=0.005, atol=0).all(axis=0) & (rates[0] > 0)
    plain = [number for number, key in enumerate(keys) if not key.startswith(_URL)]
    named = {n for n in plain if _SUMMARY.fullmatch(keys[n].lower().strip("*:=()[] "))}
    among_urls = len(plain) == len(named) < len(keys)
    for number in plain:
        if number in named:
            sure = among_urls or (bool(is_sum[number]) and len(named) < len(keys))
            yield number, "looks like a total or a summary, not a key", sure
        elif number in (0, len(keys) - 1) and len(keys) > 3 and is_sum[number]:
            yield number, "has the sum of all other rates, like a total", False


def _oddities(requests: Floats, updates: Floats) -> Iterator[str]:
    if not requests.any():
        yield "every request_rate is 0; were they rounded?"
    elif updates.max() >= 100 and not (requests % 1).any() and not (updates % 1).any():
        yield (
            f"a key changes {updates.max():,.0f} times a second; "
            "if these are counts, divide them by the seconds that they cover"
        )
