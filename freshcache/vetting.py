"""Finds the methods of a plugin that the engine would never call, or could not call.

A plugin may have helpers of any name. A method counts as one if the plugin's own code names it.
"""

import inspect
import sys
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from types import CodeType, FunctionType

from .blame import defined_at, is_built_in, shown
from .errors import Flaw
from .options import Options

_MEANT = {
    "admit": "should_cache should_store should_admit cacheable accept admission",
    "priority": "score worth",
    "victim": "evict choose_victim select_victim pick_victim",
    "lifetime": "ttl get_ttl max_age expiry freshness",
    "on_update": "on_notify on_notification on_change on_invalidate",
    "on_store": "on_insert on_add on_admit on_put",
    "on_request": "on_hit on_access on_get",
    "on_unstored": "on_miss",
    "on_remove": "on_evict on_eviction on_delete on_purge",
    "observe": "update record",
    "rate": "estimate",
}
"""What other caches call our methods."""


def vet(cls: type, base: type) -> list[Flaw]:
    """What is wrong with `cls` as a `base`. Each text begins with a member's name."""
    if is_built_in(cls):
        return []
    base = next(each for each in cls.__mro__ if each.__module__ == base.__module__)  # its kind
    owners = [each for each in cls.__mro__[:-1] if each not in base.__mro__]
    authored = [each for each in owners if not is_built_in(each)]
    known = {name: getattr(base, name) for name in dir(base) if not name.startswith("_")}
    methods = {name: each for name, each in known.items() if inspect.isfunction(each)}
    members = {
        name: (each, owner) for owner in authored[::-1] for name, each in vars(owner).items()
    }
    named = _Mentions(authored)
    flaws: list[Flaw] = []
    for name, (member, owner) in members.items():
        if name in methods or name == "__init__":
            # An update estimator's own `learn` may call its `observe` as it likes.
            if not (name == "observe" and "learn" in members):
                flaws += _miscalled(name, inspect.getattr_static(cls, name), getattr(base, name))
        elif name in known or name.startswith("_") or named.has(name, member):
            continue
        elif any(member is members[each][0] for each in methods.keys() & members.keys()):
            continue  # as in `lifetime = on_update = decide`
        elif isinstance(member, FunctionType | staticmethod | classmethod):
            taken = {each for heir in owners[: owners.index(owner) + 1] for each in vars(heir)}
            flaws += _uncalled(name, member, methods, taken, owner is cls)
        elif isinstance(member, type) and issubclass(member, Options):
            if "Options" not in members:
                flaws.append(Flaw(f"{name}: did you mean Options? No other class is read"))
        elif meant := _one_slip_from(name, known.keys() - members.keys()):
            flaws.append(Flaw(f"{name}: did you mean {meant}?"))
    return flaws


def _at(member: object) -> str:
    place = defined_at(getattr(member, "__func__", member))
    return f" ({place})" if place else ""


def _fits(member: object, model: FunctionType) -> bool:
    count = len(inspect.signature(model).parameters) - isinstance(member, staticmethod)
    function = getattr(member, "__func__", member)
    try:
        if isinstance(function, FunctionType):
            inspect.signature(function, follow_wrapped=False).bind(*range(count))
    except TypeError:
        return False
    return True


def _miscalled(name: str, member: object, model: FunctionType) -> Iterator[Flaw]:
    function = getattr(member, "__func__", member)
    right = f"def {name}({', '.join(inspect.signature(model).parameters)})"
    if inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function):
        why = "is async, but nothing awaits it"
    elif inspect.isgeneratorfunction(function):
        why = "yields, so its body never runs"
    elif not _fits(member, model):
        why = "has the wrong parameters"
    elif not callable(function) and not hasattr(member, "__get__"):
        why = f"must be a method, not {shown(member)}"
    else:
        return
    yield Flaw(f"{name}: {why}; write `{right}`{_at(member)}", fatal=True)


def _uncalled(
    name: str, member: object, methods: dict[str, FunctionType], taken: set[str], own: bool
) -> Iterator[Flaw]:
    """`own` is false for a parent or a mixin, whose methods may serve other classes."""
    free = methods.keys() - taken
    if meant := _one_slip_from(name, free):
        yield Flaw(f"{name}: did you mean {meant}?{_at(member)}", _fits(member, methods[meant]))
    elif own:
        near = [each for each in free if name in _MEANT.get(each, "").split()]
        near += get_close_matches(name, sorted(free), n=1, cutoff=0.7)
        hint = f"did you mean {near[0]}?" if near else f"the methods are {', '.join(methods)}."
        yield Flaw(
            f"{name}: {hint} Nothing calls it{_at(member)}; a helper's name may start with _"
        )


def _one_slip_from(name: str, choices: Iterable[str]) -> str | None:
    """Apart from case and underscores: one letter more, less, changed, or two swapped."""
    typed = name.lower().replace("_", "")
    for choice in sorted(choices):
        a, b = typed, choice.lower().replace("_", "")
        while a and b and a[0] == b[0]:
            a, b = a[1:], b[1:]
        if a[1:] in (b, b[1:]) or a == b[1:] or a == b[1::-1] + b[2:]:
            return choice
    return None


class _Mentions:
    """The names and strings in the code of some classes and of their modules.

    They are read from bytecode, since a class that was typed into a notebook has no source file.
    """

    def __init__(self, classes: list[type]) -> None:
        homes = {each.__module__ for each in classes}
        found: list[object] = list(classes)
        for home in homes & sys.modules.keys():
            found += [
                each
                for each in list(vars(sys.modules[home]).values())
                if isinstance(each, type | FunctionType) and each.__module__ == home
            ]
        found += [m for each in found if isinstance(each, type) for m in vars(each).values()]
        self._words = [(each, set(_words_of(each))) for each in found]

    def has(self, name: str, member: object) -> bool:
        for each, words in self._words:
            # With getattr, a name may be put together, as in f"for_{kind}".
            parts = [w for w in words if "_" in w[:1] + w[-1:]] if "getattr" in words else []
            built = any(name.startswith(part) or name.endswith(part) for part in parts)
            if each is not member and (name in words or built):
                return True
        return False


def _words_of(thing: object, depth: int = 0) -> Iterator[str]:
    parts: Iterable[object] = ()
    if isinstance(thing, str):
        yield thing
    elif isinstance(thing, CodeType):
        if thing.co_flags & inspect.CO_NEWLOCALS:  # a class's body names all of its methods
            parts = *thing.co_names, *thing.co_consts
    elif isinstance(thing, FunctionType):
        parts = thing.__code__, getattr(thing, "__wrapped__", None)
        for cell in thing.__closure__ or ():
            try:
                parts = *parts, cell.cell_contents
            except ValueError:  # not assigned yet
                continue
    elif isinstance(thing, tuple | list | set | frozenset | dict):
        given = list(thing.values() if isinstance(thing, dict) else thing)[:200]
        parts = [*given, *(each.__name__ for each in given if isinstance(each, FunctionType))]
    elif isinstance(thing, property):
        parts = thing.fget, thing.fset, getattr(thing.fget, "__name__", None)
    elif not isinstance(thing, type) and hasattr(type(thing), "__get__"):
        parts = [getattr(thing, name, None) for name in ("__wrapped__", "func")]
    for part in parts if depth < 8 else ():
        yield from _words_of(part, depth + 1)
