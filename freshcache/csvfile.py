"""CSV as people save it: any delimiter, column order or letter case, and a title above the header."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from .errors import InputError, suggest

_DELIMITERS = ",;\t|"
_TITLE_LINES = 20
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"\d{1,3}([.,' \xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


class NoHeaderError(InputError):
    """No line names any of the columns, so the file may be of another kind."""


def cells(line: str, delimiter: str) -> list[str]:
    row = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        if '"' in line
        else line.split(delimiter)
    )
    return [cell.strip().strip("\ufeff\x1a\u200b") for cell in row]


def _name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.lower().lstrip("# "))


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: list[str]
    header_line: int

    def row(self, line: str) -> dict[str, str] | None:
        """A line's cells by column; None for a blank line, a comment or a repeated header."""
        try:
            values = cells(line, self.delimiter)
        except csv.Error as error:
            raise ValueError(str(error)) from None
        if (
            not any(values)
            or (line.startswith("#") and len(values) == 1)
            or list(map(_name, values)) == self.names
        ):
            return None
        if any(values[len(self.names) :]):
            raise ValueError(
                f"{len(values)} cells under {len(self.names)} columns; quote a cell that holds {self.delimiter!r}"
            )
        return dict(zip(self.names, values + [""] * len(self.names), strict=False))

    def number(self, row: dict[str, str], column: str, whole: bool = False) -> float:
        """A finite number, with either decimal mark. One that could be read two ways is refused."""
        text = row[column]
        if (two_ways := _THOUSANDS.fullmatch(text)) and (whole or two_ways[1] == self.delimiter):
            raise ValueError(
                f"{column} {text!r} could be thousands or a fraction; write it without grouping"
            )
        if not two_ways and (grouped := _GROUPED.fullmatch(text)) and not text.startswith("0"):
            text = text.replace(grouped[1], "")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ValueError(f"{column} {row[column][:40]!r} is not a number")
        return value


def find_header(path: Path, lines: Iterator[str], required: Sequence[str]) -> Layout:
    """Read up to and including the header."""
    nearest: list[str] = []
    for number, line in enumerate(islice(lines, _TITLE_LINES), start=1):
        for delimiter in _DELIMITERS:
            names = [_name(cell) for cell in cells(line[:10_000], delimiter)]
            if set(required) <= set(names):
                if twice := [name for name in names if name and names.count(name) > 1]:
                    raise InputError(
                        f"{path}: line {number}: the column '{twice[0]}' is there twice"
                    )
                return Layout(delimiter, names, number)
            if len(set(required) & set(names)) > len(set(required) & set(nearest)):
                nearest = names
    if not nearest:
        raise NoHeaderError(f"{path}: found no header line with the columns {', '.join(required)}")
    missing = next(name for name in required if name not in nearest)
    others = [name for name in nearest if name not in required]
    hint = suggest(others[0], [missing]) if others else ""
    note = f" (there is '{others[0]}'; {hint})" if hint.startswith("did") else ""
    raise InputError(f"{path}: the header has no column '{missing}'{note}")
