"""A mask names one place in a route's pages by the text around it."""

import re
from functools import lru_cache

import msgspec

from . import clocks, elements
from .budget import Budget
from .spots import ATOM, LONGEST_LIST, WORD, Kind

ANY_ATOM, ANY_WORD, START, END = b"\1", b"\2", b"\3", b"\4"
"""What stands in a mask's context for text that varies, and for the two ends of the body."""
WILDCARDS = re.compile(rb"([\1-\4])")
LONGEST_VALUE = 1024
MANY = 3
_MEANING = {ANY_ATOM: ATOM + b"{1,256}+", ANY_WORD: WORD + b"{1,1024}+", START: rb"\A", END: rb"\Z"}
_MOST_TRIES = 20_000

Span = tuple[int, int]
Name = tuple[Kind, bytes, bytes, int, tuple[int, ...]]


class Mask(msgspec.Struct, frozen=True):
    """Field names are part of the state file."""

    kind: Kind
    left: bytes
    right: bytes
    count: int = 1
    """How often a page must have this context; 0 for `MANY` times or more. A page that has it
    once more may have content in the same markup, so the mask does not apply there."""
    picked: tuple[int, ...] = ()
    """Which of those places it covers; empty for all."""
    alphabet: bytes = b""
    """The bytes of which a value may consist."""
    lead: float = 0.0
    """For a clock: how far it is ahead."""

    @property
    def name(self) -> Name:
        return self.kind, self.left, self.right, self.count, self.picked

    def __str__(self) -> str:
        """The context alone: a value may be a secret."""
        middle = {"value": "…", "clock": "…(the time)", "order": "…(in any order)"}.get(
            self.kind, "…"
        )
        left, right = (
            WILDCARDS.sub(b"*", each.strip(START + END)).decode(errors="replace")
            for each in (self.left, self.right)
        )
        return " ".join(
            "".join(c if c.isprintable() else " " for c in left + middle + right).split()
        )

    def places(self, text: bytes, budget: Budget) -> list[Span]:
        """Every value that has this context."""
        anchor, pattern = _compiled(self.kind, self.left, self.right, self.alphabet)
        budget.spend(scanned=len(text))
        spans: list[Span] = []
        at = text.find(anchor)
        for _ in range(_MOST_TRIES):
            if at < 0:
                return spans
            found = pattern.match(text, at)
            budget.spend(8 if self.kind == "order" else 1)
            if found and (not spans or found.start(1) >= spans[-1][1]):
                start, end = found.span(1)
                if self.kind != "block":
                    spans.append((start, end))
                elif closed := elements.closing(text, start, self.right[2:-1], budget):
                    spans.append((start, closed))
            at = text.find(anchor, at + 1) if anchor else -1
        return []

    def spans(self, text: bytes, budget: Budget) -> list[Span]:
        """The values that it covers."""
        spans = self.places(text, budget)
        if len(spans) != self.count and (self.count or len(spans) < MANY):
            return []
        return [spans[index] for index in self.picked] if self.picked else spans

    def tells_time(self, value: bytes, now: float) -> bool:
        lead = clocks.lead(value, now)
        return lead is not None and lead.agrees(self.lead)


@lru_cache(1024)
def _compiled(
    kind: Kind, left: bytes, right: bytes, alphabet: bytes
) -> tuple[bytes, re.Pattern[bytes]]:
    """The literal with which a match begins, and the pattern. Only the value can backtrack."""
    before, after = (
        b"".join(_MEANING.get(part) or re.escape(part) for part in WILDCARDS.split(context))
        for context in (left, right)
    )
    if kind == "clock":
        value = clocks.PATTERN
    elif kind == "block":
        value = after = b""  # no pattern can count tags
    elif kind == "order":
        value = b".{1,%d}?" % LONGEST_LIST
    else:
        value = b"[%b]{0,%d}?" % (re.escape(alphabet), LONGEST_VALUE)
    return WILDCARDS.split(left)[0], re.compile(b"%b(%b)%b" % (before, value, after), re.DOTALL)
