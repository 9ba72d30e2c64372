"""Checks what an application names. The proxy refuses a whole batch for one bad URL."""

import operator
from collections.abc import Iterable, Iterator
from typing import Any

from ..urls import parse_url
from .backlog import Field, Target

_LONGEST = 16 * 1024


def each_of(given: object) -> Iterator[object]:
    """A string is one name and not its letters, even a lazy one such as Django's."""
    if isinstance(given, Iterable) and not hasattr(given, "startswith"):
        yield from given
    elif given is not None:
        yield given


def read_target(field: Field, given: object) -> Target:
    """Raises ValueError for what the proxy would refuse."""
    name = (given.decode() if isinstance(given, bytes) else str(given)).strip()
    if given is None or not name:
        raise ValueError(f"{given!r} is among the {field}")
    if len(name) > _LONGEST:
        raise ValueError(f"{name[:200]!r}... is longer than {_LONGEST} characters")
    if field != "tags":
        parse_url(name)
    return Target(field, name)


def read_version(given: Any) -> int | None:
    """None for all but a counter."""
    try:
        version = operator.index(given)
    except TypeError:
        return None
    return version if 0 <= version < 10**18 else None
