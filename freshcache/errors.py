"""The error that users see as a message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple


class InputError(ValueError):
    """Something that the user supplied is wrong. The message names the cause."""


class Flaw(NamedTuple):
    """Something that can run, and is surely not what its author meant."""

    text: str
    fatal: bool = False
    """Whether `check` fails on it. `serve` only warns, so that an upgrade stops no site."""

    def within(self, where: object) -> "Flaw":
        return Flaw(f"{where}: {self.text}", self.fatal)


def suggest(word: str, choices: Iterable[str]) -> str:
    """Name the nearest valid word, or all of them when none is near."""
    known = sorted(choices)
    if near := get_close_matches(word, known, n=1, cutoff=0.55):
        return f"did you mean '{near[0]}'?"
    return f"choose from: {', '.join(known)}" if known else "there are none to choose from"
