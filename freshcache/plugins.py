"""Finds policies and estimators by SPEC: `name`, `name:option=value,...` or `file.py:Class`."""

import importlib.util
import inspect
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Generic, TypeVar

from .errors import InputError, suggest
from .options import Configurable, Options, validate
from .policy import Policy

POLICIES = "freshcache.policies"
ESTIMATORS = "freshcache.estimators"
_FILE_SPEC = re.compile(r"(.+\.py):(\w+)(?::(.*))?", re.IGNORECASE)

Kind = TypeVar("Kind", bound=Configurable, covariant=True)


@dataclass(frozen=True)
class Plugin(Generic[Kind]):
    """A plugin class with validated options, ready to be built."""

    name: str
    cls: type[Kind]
    options: Options


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    """The entry points of a group, by name."""
    return {point.name: point for point in sorted(entry_points(group=group), key=lambda p: p.name)}


def parse_spec(spec: str) -> dict[str, object]:
    """Turn a SPEC into the table form: `name` and the options."""
    if match := _FILE_SPEC.fullmatch(spec.strip()):
        name, options = f"{match[1]}:{match[2]}", match[3] or ""
    else:
        name, _, options = spec.strip().partition(":")
    table: dict[str, object] = {}
    for pair in filter(str.strip, options.split(",")):
        option, is_pair, value = pair.partition("=")
        if not is_pair:
            raise InputError(f"'{pair}' in '{spec}' should read option=value")
        table[option.strip().lower().replace("-", "_")] = value.strip()
    return table | {"name": name.strip()}


def load(
    spec: str | Mapping[str, object],
    group: str,
    base: type[Kind],
    where: str,
    folder: Path = Path(),
) -> Plugin[Kind]:
    """Find and validate a plugin. `where` starts its errors; files are relative to `folder`."""
    table = parse_spec(spec) if isinstance(spec, str) else dict(spec)
    table = parse_spec(str(table.pop("name", ""))) | table
    name = str(table.pop("name"))
    try:
        if match := _FILE_SPEC.fullmatch(name):
            cls = _from_file(folder / match[1], match[2])
        else:
            name = name if name in installed(group) else name.lower().replace("_", "-")
            cls = _from_entry_point(name, group)
        if not (isinstance(cls, type) and issubclass(cls, base)):
            raise InputError(f"'{name}' is not a subclass of freshcache.{base.__name__}")
        if inspect.isabstract(cls):
            raise InputError(f"'{name}' leaves abstract methods of {base.__name__} undefined")
        if not issubclass(cls.Options, Options):
            raise InputError(f"the Options of '{name}' must subclass freshcache.Options")
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return Plugin(name, cls, validate(cls.Options, table, where))


def load_policy(
    spec: str | Mapping[str, object], where: str = "policy", folder: Path = Path()
) -> Plugin[Policy]:
    """`load` for a policy."""
    return load(spec, POLICIES, Policy, where, folder)


def _from_entry_point(name: str, group: str) -> object:
    if name.endswith(".py"):
        raise InputError(f"name the class too, as in '{name}:MyClass'")
    if name not in installed(group):
        raise InputError(f"unknown name '{name}'; {suggest(name, installed(group))}")
    try:
        return installed(group)[name].load()
    except Exception as error:
        raise InputError(f"'{name}' failed to load: {error!r}") from error


def _from_file(path: Path, class_name: str) -> object:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    name = f"freshcache_plugin_{abs(hash(path.resolve()))}"
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None:
        raise InputError(f"{path} is not a Python file")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        # Compiled from source: the bytecode cache would miss an edit made within the same second.
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} failed to load: {error!r}") from error
    if not hasattr(module, class_name):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(f"{path} has no class '{class_name}'; {suggest(class_name, classes)}")
    return getattr(module, class_name)
