"""Validated settings, with errors that name the key at fault."""

from collections.abc import Iterator
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from .errors import InputError, suggest


class Options(BaseModel):
    """Base for a plugin's options: declare typed fields with defaults. Unknown keys are errors."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        validate_default=True,
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
    )


class Configurable:
    """A plugin with options. A subclass nests its own `Options` class."""

    Options: type[Options] = Options
    options: Any


Model = TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], data: object, where: str = "") -> Model:
    """Build `model` from `data`, or raise an InputError with one line for each fault."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        lines = []
        for fault in error.errors():
            place = fault["loc"]
            path = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in place)
            message = fault["msg"].removeprefix("Value error, ")
            if fault["type"] == "extra_forbidden":
                message = "unknown key; " + suggest(str(place[-1]), _keys_at(model, place[:-1]))
            lines.append(": ".join(filter(None, [(where + path).lstrip("."), message])))
        raise InputError("\n".join(lines)) from None


def models_in(annotation: object) -> Iterator[type[BaseModel]]:
    """The models that a field's type refers to, inside unions and lists too."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from models_in(argument)


def _keys_at(model: type[BaseModel], place: tuple[int | str, ...]) -> list[str]:
    for part in place:
        if isinstance(part, str) and part in model.model_fields:
            model = next(models_in(model.model_fields[part].annotation), model)
    return list(model.model_fields)
