"""Finds policies and estimators by SPEC: `name`, `file.py:Class` or `module:Class`, each with
an optional `:option=value,...`."""

import inspect
import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Generic, TypeVar

from . import importing
from .blame import explain, shown
from .errors import Flaw, InputError, suggest
from .options import Configurable, Options, validate
from .policy import Policy
from .vetting import vet

log = logging.getLogger("freshcache")
POLICIES = "freshcache.policies"
ESTIMATORS = "freshcache.estimators"
_FILE_SPEC = re.compile(r"(.+\.py):(\w+)(?::(.*))?", re.IGNORECASE)
_MODULE_SPEC = re.compile(r"(\w+(?:\.\w+)+|\w+(?=:[A-Z_])):(\w+)(?::(.*))?")

Kind = TypeVar("Kind", bound=Configurable, covariant=True)


@dataclass(frozen=True)
class Plugin(Generic[Kind]):
    """A plugin class with validated options, ready to be built."""

    name: str
    cls: type[Kind]
    options: Options
    flaws: tuple[Flaw, ...] = field(default=(), compare=False)


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    """The entry points of a group, by name."""
    return {point.name: point for point in sorted(entry_points(group=group), key=lambda p: p.name)}


def parse_spec(spec: str) -> dict[str, object]:
    """Turn a SPEC into the table form: `name` and the options."""
    if match := _FILE_SPEC.fullmatch(spec.strip()) or _MODULE_SPEC.fullmatch(spec.strip()):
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
    spec: str | Mapping[str, object] | type,
    group: str,
    base: type[Kind],
    where: str,
    folder: Path = Path(),
    lenient: bool = False,
) -> Plugin[Kind]:
    """Find and validate a plugin. `where` starts its errors; files are relative to `folder`.

    A fatal flaw raises and any other is logged, unless a `lenient` caller reports them itself.
    """
    try:
        if isinstance(spec, type):
            name, table, cls = spec.__name__, dict[str, object](), spec
        elif isinstance(spec, str | Mapping):
            table = parse_spec(spec) if isinstance(spec, str) else dict(spec)
            table = parse_spec(str(table.pop("name", ""))) | table
            name, cls = find(str(table.pop("name")), group, folder)
        else:
            raise InputError(f"must be a SPEC or a class, not {shown(spec)}")
        if not issubclass(cls, base):
            raise InputError(f"'{name}' is not a subclass of freshcache.{base.__name__}")
        flaws = [flaw.within(name) for flaw in vet(cls, base)]
        if inspect.isabstract(cls):
            missing = ", ".join(sorted(getattr(cls, "__abstractmethods__", ())))
            raise InputError(
                "; ".join([f"'{name}' must define {missing}", *(f.text for f in flaws)])
            )
        if not (isinstance(cls.Options, type) and issubclass(cls.Options, Options)):
            raise InputError(f"the Options of '{name}' must subclass freshcache.Options")
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    flaws = [flaw.within(where) for flaw in flaws]
    if not lenient:
        if any(flaw.fatal for flaw in flaws):
            raise InputError("\n".join(flaw.text for flaw in flaws))
        for flaw in flaws:
            log.warning("%s", flaw.text)
    try:
        options = validate(cls.Options, table, where)
    except InputError as error:
        lines = (f"{line} (in {name})" for line in str(error).splitlines())
        raise InputError("\n".join(lines)) from None
    except Exception as error:  # from a validator of the author's
        raise InputError(f"{where}: the Options of '{name}' failed{explain(error, cls)}") from error
    return Plugin(name, cls, options, tuple(flaws))


def load_policy(
    spec: str | Mapping[str, object] | type,
    where: str = "policy",
    folder: Path = Path(),
    lenient: bool = False,
) -> Plugin[Policy]:
    """`load` for a policy."""
    return load(spec, POLICIES, Policy, where, folder, lenient)


def find(name: str, group: str, folder: Path = Path()) -> tuple[str, type]:
    """The normal name and the class of a SPEC without options."""
    if match := _FILE_SPEC.fullmatch(name):
        found = importing.from_file(folder / match[1], match[2])
    elif match := _MODULE_SPEC.fullmatch(name):
        if importing.can_import(match[1], folder):
            found = importing.from_module(match[1], match[2])
        elif match[1].lower() in installed(group):
            raise InputError(f"'{match[2]}' in '{name}' should read option=value")
        else:
            raise InputError(f"no module '{match[1]}' is installed, or lies in {folder.resolve()}")
    else:
        name = name if name in installed(group) else _installed_as(name, group)
        try:
            found = installed(group)[name].load()
        except Exception as error:
            raise InputError(f"'{name}' failed to load{explain(error)}") from error
    if not isinstance(found, type):
        raise InputError(f"'{name}' is not a class")
    return name, found


def _installed_as(name: str, group: str) -> str:
    if (normal := name.lower().replace("_", "-")) in installed(group):
        return normal
    if normal.endswith(".py"):
        raise InputError(f"name the class too, as in '{name}:MyClass'")
    if dotted := re.fullmatch(r"([\w.]+)\.([A-Z]\w*)", name):
        raise InputError(f"unknown name '{name}'; did you mean '{dotted[1]}:{dotted[2]}'?")
    raise InputError(f"unknown name '{normal}'; {suggest(normal, installed(group))}")
