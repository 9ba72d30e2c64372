"""Presets: what is known of an application, as plain config that lies under the operator's own."""

import json
import tomllib
from importlib.resources import files
from typing import Any

from ..errors import InputError, suggest

NAMES = ("wordpress", "mediawiki", "django", "nextjs", "generic")


def known(name: str) -> str:
    wanted = name.strip().lower().replace(".", "")
    if wanted not in NAMES:
        raise InputError(f"unknown preset '{name}'; {suggest(wanted, NAMES)}")
    return wanted


def _file(name: str) -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("presets", f"{name}.toml").read_text())


def read(name: str) -> dict[str, Any]:
    """A preset's keys. Each has the tracking parameters and the paths of `generic` as well."""
    preset, generic = _file(known(name)), _file("generic")
    for table, base, key in (
        (preset, generic, "bypass_paths"),
        (preset["key"], generic["key"], "ignore_params"),
    ):
        table[key] = list(dict.fromkeys([*table.get(key, ()), *base[key]]))
    return preset


def as_toml(name: str) -> str:
    preset = read(name)
    key = preset.pop("key")
    lines = [f"{name} = {json.dumps(value)}" for name, value in preset.items()]
    return "\n".join([*lines, "", "[key]", *(f"{k} = {json.dumps(v)}" for k, v in key.items())])


def _under(table: Any, inherited: object) -> Any:
    if not isinstance(table, dict):
        return table
    try:
        preset = read(str(table.get("preset", inherited)))
    except InputError:
        return table  # there is none, or validation will name the mistake
    own_key = table.get("key", {})
    key = {"key": preset["key"] | own_key} if isinstance(own_key, dict) else {}
    if "preset" in table:
        return preset | table | key
    return table | key if "key" in table else table


def applied(data: dict[str, Any]) -> dict[str, Any]:
    """A config with the keys of its presets filled in, where it does not set them itself."""
    whole: dict[str, Any] = _under(data, None)
    if isinstance(routes := data.get("routes"), list):
        whole = whole | {"routes": [_under(route, data.get("preset")) for route in routes]}
    return whole
