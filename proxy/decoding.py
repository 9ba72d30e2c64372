"""Decoding of data that may be damaged, with one kind of error."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import msgspec

# Before 0.21 msgspec's errors are no ValueError. The others come from deep nesting, a length or a
# time that cannot be, and a key that cannot be hashed.
_DAMAGE = (msgspec.MsgspecError, RecursionError, MemoryError, OverflowError, TypeError)


@contextmanager
def damage_as_value_error() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(str(error) or type(error).__name__) from None


def decode(decoder: "msgspec.msgpack.Decoder[Any]", data: bytes) -> Any:
    """Raises only ValueError."""
    with damage_as_value_error():
        return decoder.decode(data)
