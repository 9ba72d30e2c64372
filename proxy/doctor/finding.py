"""One thing that the doctor has to say."""

from typing import Literal

from msgspec import Struct


class Finding(Struct):
    topic: str
    level: Literal["ok", "note", "problem"]
    text: str
