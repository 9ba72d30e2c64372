"""Finds the HTML element around a position, as far as that can be done from close by."""

import re
from collections import Counter

from .budget import Budget

LONGEST = 4096
_TAG = re.compile(rb"<(/?)([a-zA-Z][\w-]{0,40}+)[^<>]*+>")


def inside(text: bytes, at: int, budget: Budget) -> tuple[int, int, bytes] | None:
    """Where the inside of the innermost element begins and ends, and the element's name."""
    tags = list(_TAG.finditer(text, max(0, at - LONGEST), at))
    budget.spend(len(tags) // 4)
    closed: Counter[bytes] = Counter()
    for tag in reversed(tags):
        closed[tag[2]] += 1 if tag[1] else -1
        if closed[tag[2]] < 0:
            closed[tag[2]] = 0
            if (end := closing(text, tag.end(), tag[2], budget)) is not None:
                return tag.end(), end, tag[2]
    return None


def closing(text: bytes, start: int, name: bytes, budget: Budget) -> int | None:
    """The position of the tag that closes an element, given the start of its inside."""
    budget.spend(2)
    if text.find(b"</" + name, start, start + LONGEST) < 0:
        return None
    depth = 1
    for tag in _TAG.finditer(text, start, start + LONGEST):
        budget.spend()
        if tag[2] == name and not (depth := depth + (-1 if tag[1] else 1)):
            return tag.start()
    return None


def visible(html: bytes) -> set[bytes]:
    """The runs of text between its tags."""
    return {run.strip() for run in _TAG.split(html)[::3]}
