"""Validated settings, with errors that name the key at fault."""

from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from .errors import InputError
from .wording import describe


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
        lines = (": ".join(filter(None, describe(model, fault, where))) for fault in error.errors())
        raise InputError("\n".join(dict.fromkeys(lines))) from None
