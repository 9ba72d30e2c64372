"""Says what Pydantic found in the words of a config file: lists, tables and text.

No message repeats a value, which may be a secret in the wrong place.
"""

from collections.abc import Iterator, Mapping
from datetime import date, time
from typing import Any, get_args, get_origin

from pydantic import BaseModel

from .errors import suggest

_EXPECTED = {
    "bool": "true or false",
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "string": "text in quotes",
    "path": "a path in quotes",
    "tuple": "a list in square brackets",
    "list": "a list in square brackets",
    "dict": "a table",
    "model": "a table",
    "ip": 'an address or a network, such as "10.0.0.5" or "10.0.0.0/8" (no bits set beyond the /)',
}
"""By the first word of Pydantic's name for the fault."""
_BOUNDS = {
    "greater_than": "must be above {gt:,.15g}",
    "greater_than_equal": "must be at least {ge:,.15g}",
    "less_than": "must be below {lt:,.15g}",
    "less_than_equal": "must be at most {le:,.15g}",
}
_GIVEN: dict[Any, str] = {
    bool: "true or false",
    int | float: "a number",
    str: "text",
    list | tuple: "a list",
    dict: "a table",
    date | time: "a date or a time",
}


def models_in(annotation: object) -> Iterator[type[BaseModel]]:
    """The models that a field's type refers to, inside unions and lists too."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from models_in(argument)


def describe(root: type[BaseModel], fault: Mapping[str, Any], where: str) -> tuple[str, str]:
    """The key at fault, and what is wrong with it."""
    model, annotation, path, tables = root, None, where, []
    for part in fault["loc"]:
        if isinstance(part, int):
            path += f"[{part + 1}]"
        elif part in (model := next(models_in(annotation), model)).model_fields:
            annotation, path = model.model_fields[part].annotation, f"{path}.{part}"
            tables.append(part)
        elif fault["type"] == "extra_forbidden":
            return f"{path}.{part}".lstrip("."), f"unknown key; {_home(part, model, root, tables)}"
    return path.lstrip("."), _message(fault, annotation, ".".join(tables))


def _message(fault: Mapping[str, Any], annotation: object, table: str) -> str:
    kind, context, given = fault["type"], fault.get("ctx", {}), fault["input"]
    is_table = any(models_in(annotation))
    if is_table and kind in ("tuple_type", "model_type") and get_origin(annotation) is tuple:
        return f"write [[{table}]], in double brackets, above the keys of each one"
    if is_table and kind == "model_type":
        return f"must be one table; write [{table}], in single brackets, with its keys below"
    if kind == "missing":
        return "required"
    if kind in _BOUNDS and all(isinstance(each, int | float) for each in context.values()):
        return _BOUNDS[kind].format(**context)
    if kind in ("literal_error", "enum"):
        return "must be " + str(context["expected"]).replace("'", '"').replace("False", "false")
    if kind.endswith("too_short") and context["min_length"] == 1:
        return "must not be empty"
    if kind == "string_pattern_mismatch":
        return f"must match the regular expression {context['pattern']}"
    expected = _EXPECTED.get(kind.partition("_")[0])
    if expected and not kind.endswith(("too_short", "too_long")):
        found = [words for types, words in _GIVEN.items() if isinstance(given, types)]
        return f"must be {expected}" + (f", not {found[0]}" if found and "_type" in kind else "")
    return str(fault["msg"]).removeprefix("Value error, ").replace("Input should", "must")


def _home(key: str, model: type[BaseModel], root: type[BaseModel], tables: list[str]) -> str:
    """Where a key that is right but misplaced belongs; else the nearest that is valid here."""
    if model is not root and key in root.model_fields:
        return "it is a top-level key, so move it above the first [table]"
    for start, prefix in ((model, tables), (root, [])):
        homes = [
            ("[[{}]]" if get_origin(field.annotation) is tuple else "[{}]").format(
                ".".join([*prefix, name])
            )
            for name, field in start.model_fields.items()
            if any(key in each.model_fields for each in models_in(field.annotation))
        ]
        if homes:
            return f"it belongs under {' or '.join(homes)}"
    return suggest(key, model.model_fields)
