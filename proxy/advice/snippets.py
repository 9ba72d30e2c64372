"""Writes settings as TOML."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

Values = Mapping[str, Any]
"""Settings as a config file has them: a table, such as `key`, is a mapping of its own."""
NOTHING: Values = {}


def _value(value: object) -> str:
    """JSON's strings, numbers, booleans and lists are TOML's too, but for DEL."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def assignments(values: Values, prefix: str = "") -> list[str]:
    """One line for each setting, with dotted keys."""
    return [
        line
        for name, value in values.items()
        for line in (
            assignments(value, f"{prefix}{name}.")
            if isinstance(value, Mapping)
            else [f"{prefix}{name} = {_value(value)}"]
        )
    ]


def toml(values: Values, inside: str = "") -> str:
    tables = {name: value for name, value in values.items() if isinstance(value, Mapping)}
    lines = assignments({name: value for name, value in values.items() if name not in tables})
    for name, table in tables.items():
        lines += [f"[{inside}{name}]", *assignments(table)]
    return "\n".join(lines)


def extended(present: Iterable[str], more: Iterable[str]) -> list[str]:
    """A list replaces the one in force, so it has to repeat it."""
    return list(dict.fromkeys((*present, *more)))
