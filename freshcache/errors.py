"""The error that users see as a message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something that the user supplied is wrong. The message names the cause."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Name the nearest valid word, or all of them when none is near."""
    known = sorted(choices)
    if near := get_close_matches(word, known, n=1, cutoff=0.55):
        return f"did you mean '{near[0]}'?"
    return f"choose from: {', '.join(known)}" if known else "there are none to choose from"
