"""Drafts the narrowest mask that covers a spot, and nothing that stayed the same."""

import re
import string
from bisect import bisect_left
from collections.abc import Sequence

from msgspec.structs import replace

from . import elements
from .budget import Budget
from .masks import ANY_ATOM, ANY_WORD, END, MANY, START, WILDCARDS, Mask
from .spots import ATOM, WORD, Spot

_DIGITS = frozenset(string.digits.encode())
_ALNUM = _DIGITS | frozenset(string.ascii_letters.encode())
_BASE64 = frozenset(b"+/=_-\\")
_FREE = frozenset(range(256)) - frozenset(b'<>"\n')
_ATOMS, _WORDS = (re.compile(each + b"+") for each in (ATOM, WORD))
_ONE_WORD = re.compile(WORD + b"*")
_DIGIT = re.compile(rb"\d")
_LETTER = re.compile(rb"[A-Za-z\x80-\xff]")
_PIECES = re.compile(rb"(?:%b|[\1\2\x80-\xff])+|." % WORD, re.DOTALL)
_TO_FIELD_END = re.compile(rb'[^<>"\n]{0,24}[<>"\n]?')
_NUMBER = re.compile(rb"-?\d{1,18}(?:\.\d{1,18})?")
_TIMING = re.compile(
    rb"(?:(?:response|render|exec|generat|process|query|server|load|cpu|real|wall)[a-z_ -]{0,8}(?:time|ms)"
    rb"|took|elapsed|latency|(?:generat|render|serv)ed in)[a-z_]{0,8}\W{1,5}(?:\d+\.)?$",
    re.IGNORECASE,
)
"""The label of a number that says how long the rendering took."""
_REACH = 200
_LONGEST_HEADING = 40
_WIDTHS = (3, 8, 20)
"""The words of context to try. The fewer there are, the more of a route's pages have them."""


def _general(text: bytes, adjoins: int) -> bytes:
    """With wildcards for what has digits in it: ids, dates, and the real content next door.

    The word that reaches the position `adjoins` is the spot's own, and keeps its other atoms.
    """

    def word(found: re.Match[bytes]) -> bytes:
        if adjoins in found.span():
            return _ATOMS.sub(lambda a: ANY_ATOM if _DIGIT.search(a[0]) else a[0], found[0])
        return ANY_WORD if _DIGIT.search(found[0]) else found[0]

    return _WORDS.sub(word, text)


def _without(text: bytes, start: int, end: int, spots: Sequence[Spot]) -> bytes:
    """A part of the text, with a digit for each atom of the spots in it."""
    part = bytearray(text[start:end])
    first = max(0, bisect_left(spots, (start,)) - 1)
    for spot in spots[first : bisect_left(spots, (end,))]:
        a, b = max(spot.start, start) - start, min(spot.end, end) - start
        if a < b:
            part[a:b] = _ATOMS.sub(lambda atom: b"0" * len(atom[0]), bytes(part[a:b]))
    return bytes(part)


def left_of(text: bytes, at: int, spots: Sequence[Spot], width: int = _WIDTHS[0]) -> bytes:
    """The context before a position: a few words, and at its shortest only the tag or key."""
    before = _without(text, max(0, at - _REACH), at, spots)
    pieces = _PIECES.findall(_general(before, len(before)))
    context, words = b"", 0
    for piece in reversed(pieces if at <= _REACH else pieces[1:] or pieces):
        closes = width == _WIDTHS[0] and words > 0 and piece in b"<\n{,"
        context = piece + context if not closes or piece == b"<" else context
        words += bool(_LETTER.search(piece))
        if closes or words >= width:
            break
    else:
        if at <= _REACH:
            return START + context
    # A match is looked for by its first literal, which had better be rare.
    parts = WILDCARDS.split(context)
    longest = min(4, max(map(len, parts[::2])))
    return b"".join(parts[next(n for n in range(0, len(parts), 2) if len(parts[n]) >= longest) :])


def _right_of(text: bytes, spot: Spot, spots: Sequence[Spot], free: bool) -> bytes:
    """Just enough to show where the value ends."""
    if spot.kind == "clock":
        return b""
    after = _without(text, spot.end, spot.end + _REACH, spots)
    if spot.kind in ("order", "block"):
        return b"]" if after.startswith(b"]") else after[: after.find(b">") + 1]
    found = (_TO_FIELD_END if free else _ONE_WORD).match(after)
    size = found.end() + (not free) if found else 0
    ends = spot.end + size > len(text) or (free and spot.end + size == len(text))
    return _general(after[:size], 0) + END * ends


def _alphabet(*values: bytes) -> frozenset[int]:
    both = b"".join(values)
    if not _ONE_WORD.fullmatch(both):
        return _FREE
    if not _LETTER.search(both):
        return _DIGITS | frozenset(both)
    mixed = len(both) >= 16 and both not in (both.lower(), both.upper())
    return _ALNUM | frozenset(both) | (_BASE64 if mixed else frozenset())


def draft(
    first: bytes, second: bytes, spot: Spot, spots: Sequence[Spot], budget: Budget
) -> Mask | None:
    """None if no mask would be safe. `spots` are all that differ, in order."""
    values = first[spot.start : spot.end], second[spot.other_start : spot.other_end]
    alphabet = _alphabet(*values) if spot.kind == "value" else frozenset()
    if spot.kind == "block":
        kept = b"".join(elements.visible(values[0]) & elements.visible(values[1]))
        if len(kept) > _LONGEST_HEADING or _DIGIT.search(kept):
            return None  # it holds content too
    if alphabet is _FREE:
        ours, theirs = (set(filter(_DIGIT.search, _WORDS.findall(each))) for each in values)
        if ours & theirs:
            return None  # a number that stayed, between two things that did not
    if (2 * len(values[0]) > len(first) and alphabet is _FREE) or len(values[0]) == len(first):
        return None  # little or nothing would be left to compare
    right = _right_of(first, spot, spots, alphabet is _FREE)
    differing = {(each.start, each.end) for each in spots}
    by_number = None
    for width in _WIDTHS:
        budget.spend(20)
        left = left_of(first, spot.start, spots, width)
        mask = Mask(spot.kind, left, right, alphabet=bytes(sorted(alphabet)))
        places = mask.places(first, budget)
        if (spot.start, spot.end) not in places:
            break
        picked = tuple(index for index, place in enumerate(places) if place in differing)
        if len(picked) == len(places):
            return replace(mask, count=len(places) if len(places) < MANY else 0)
        by_number = by_number or replace(mask, count=len(places), picked=picked)
    return by_number


def could_tick(text: bytes, start: int, ours: bytes, theirs: bytes) -> bool:
    """Whether a value could be content that changes many times a second, such as a price.

    A long token cannot, nor a comment, a timing, or an attribute whose values jump about.
    """
    near = max(0, start - 1024)
    if text.rfind(b"<!--", near, start) > text.rfind(b"-->", near, start):
        return False
    numbers = _NUMBER.fullmatch(ours) and _NUMBER.fullmatch(theirs)
    if numbers and _TIMING.search(text[max(0, start - 60) : start]):
        return False
    if numbers and abs(float(ours) - float(theirs)) <= 0.1 * max(abs(float(ours)), 10):
        return True
    if len(ours) >= 8 and _ONE_WORD.fullmatch(ours) and (numbers or _LETTER.search(ours)):
        return False
    return not in_markup(text, start)


def in_markup(text: bytes, at: int) -> bool:
    """Whether a position is inside a tag or a comment."""
    near = max(0, at - 1024)
    return text.rfind(b"<", near, at) > text.rfind(b">", near, at)
