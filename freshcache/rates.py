"""The rates file: `key,request_rate,update_rate[,size]`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .arrays import Floats
from .csvfile import find_header
from .errors import InputError
from .textfile import open_text

_RATES = ("request_rate", "update_rate")


@dataclass(frozen=True)
class Rates:
    keys: list[str]
    request_rate: Floats
    update_rate: Floats
    size: Floats | None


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
    return Rates(list(lines), table[0], table[1], table[2] if len(table) > 2 else None)
