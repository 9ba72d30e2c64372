"""Finds the places in which two renderings differ. The work grows with their number.

An atom is a run of letters and digits. A word is atoms and the signs that join them in numbers,
dates and tokens. A field is the text between two of the signs that give markup its structure.
"""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import accumulate, groupby
from typing import Literal, NamedTuple

from . import clocks, elements
from .budget import Budget

ATOM = rb"[A-Za-z0-9]"
WORD = rb"[A-Za-z0-9_+/=.:%\\-]"
LISTS = {b"<ul": b"</ul>", b"<ol": b"</ol>", b"<tbody": b"</tbody>", b"<select": b"</select>"}
LONGEST_LIST = 8192
_ATOMS, _WORDS = (re.compile(b"(%b+)" % each) for each in (ATOM, WORD))
_IN_WORD = bytes(byte for byte in range(256) if re.match(WORD, bytes([byte])))
_IN_TEXT = _IN_WORD + bytes(range(128, 256))
_FIELD_END = re.compile(rb'[<>"\n]|\Z')
_ITEM = re.compile(rb"(?=<(?:li|tr|option)\b)")
_OBJECT = re.compile(rb"\{[^{}]*+\}")
_DECIMAL = re.compile(rb"(?<![\w.])\d+\.\Z")
_LONGEST_FIELD = 1024
MOST = 2000

Kind = Literal["value", "clock", "order", "block"]


class Spot(NamedTuple):
    """Where a difference lies in the first rendering, and where in the second."""

    start: int
    end: int
    other_start: int
    other_end: int
    kind: Kind = "value"


def sorted_items(inside: bytes) -> bytes:
    """The inside of a list, in a form that does not depend on the order of its items."""
    if inside.lstrip().startswith(b"<"):
        items = _ITEM.split(inside)
    elif b"{" in inside:
        items = [*_OBJECT.findall(inside), _OBJECT.sub(b"", inside)]
    else:
        items = inside.split(b",")
    return b"\0".join(sorted(item.strip() for item in items))


def find(
    first: bytes, second: bytes, budget: Budget, most: int = MOST
) -> tuple[list[Spot], int | None]:
    """The spots in order, and the position from which the two cannot be lined up, if any."""
    budget.spend(scanned=len(first))
    spots: list[Spot] = []
    here = there = plain_until = 0
    while True:
        same = _equal_run(first, here, second, there)
        if here + same == len(first) and there + same == len(second):
            return spots, None
        budget.spend(8)
        at, shift = here + same, there - here
        if at >= plain_until:
            moved, plain_until = _reordered(first, second, here, at, shift)
            if moved:
                spots.append(moved)
                here, there = moved.end, moved.other_end
                continue
        before = first[max(here, at - _LONGEST_FIELD) : at]
        start = at - len(before) + len(before.rstrip(_IN_TEXT))
        ours, theirs = _rest_of_fields(first, start, second, start + shift)
        budget.spend(len(ours) // 32)
        here, there = start + len(ours), start + shift + len(theirs)
        found = list(_in_field(ours, theirs))
        if len(spots) > most:
            return spots, start
        names_a_tag = first.endswith(b"<", 0, start)
        if not found or names_a_tag or first[here : here + 1] != second[there : there + 1]:
            if not (block := _block(first, second, start, shift, spots, budget)):
                return spots, start
            spots[bisect_left(spots, (block.start,)) :] = [block]
            here, there, found = block.end, block.other_end, []
        for a, b, c, d in found:
            budget.spend(2)
            spot = _whole(first, second, start + a, start + b, start + shift + c, start + shift + d)
            if not spots or spot.start >= spots[-1].end:
                spots.append(spot)


def _equal_run(first: bytes, here: int, second: bytes, there: int) -> int:
    """How many bytes are equal from these positions on."""
    most, done, step = min(len(first) - here, len(second) - there), 0, 256
    growing = True
    while step and done < most:
        size = min(step, most - done)
        if second.startswith(first[here + done : here + done + size], there + done):
            done += size
            step = min(2 * step, 65536) if growing else step
        else:
            step, growing = size // 2, False
    return done


def _reordered(
    first: bytes, second: bytes, earliest: int, at: int, shift: int
) -> tuple[Spot | None, int]:
    """The list around a position, if only its order differs; and where to look for one again."""
    earliest = max(earliest, at - LONGEST_LIST)
    opened, opener = max((first.rfind(each, earliest, at), each) for each in (*LISTS, b"["))
    if opened < 0:
        return None, at
    start = first.find(b">", opened, at) + 1 if opener in LISTS else opened + 1
    closer = LISTS.get(opener, b"]")
    end = first.find(closer, start, start + LONGEST_LIST)
    other_end = second.find(closer, start + shift, start + shift + LONGEST_LIST)
    if not start or end <= at or other_end - end != shift:
        return None, max(at, end)
    if sorted_items(first[start:end]) != sorted_items(second[start + shift : other_end]):
        return None, end
    return Spot(start, end, start + shift, other_end, "order"), end


def _block(
    first: bytes, second: bytes, at: int, shift: int, earlier: list[Spot], budget: Budget
) -> Spot | None:
    """The inside of the element in which the markup itself differs."""
    ours, theirs = elements.inside(first, at, budget), elements.inside(second, at + shift, budget)
    if not ours or not theirs or ours[2] != theirs[2]:
        return None
    before = bisect_left(earlier, (ours[0],))
    last = earlier[before - 1] if before else Spot(0, 0, 0, 0)
    aligned = ours[0] - last.end == theirs[0] - last.other_end >= 0
    advances = (
        ours[1] + theirs[1] > 2 * at + shift - 2 and min(ours[1], theirs[1] - shift) >= at - 1
    )
    return Spot(*ours[:2], *theirs[:2], "block") if aligned and advances else None


def _rest_of_fields(first: bytes, here: int, second: bytes, there: int) -> tuple[bytes, bytes]:
    """Up to the fields' ends; or one word, where those are far."""
    ours, theirs = first[here : here + _LONGEST_FIELD], second[there : there + _LONGEST_FIELD]
    ours, theirs = (_FIELD_END.split(each, 1)[0] for each in (ours, theirs))
    if _LONGEST_FIELD in (len(ours), len(theirs)):
        ours, theirs = (each[: len(each) - len(each.lstrip(_IN_TEXT))] for each in (ours, theirs))
    return ours, theirs


Spans = Iterator[tuple[int, int, int, int]]


def _shared(ours: Sequence[object], theirs: Sequence[object]) -> int:
    """The length of the beginning that two sequences have in common."""
    unequal = (n for n, (a, b) in enumerate(zip(ours, theirs, strict=False)) if a != b)
    return next(unequal, min(len(ours), len(theirs)))


def _in_field(ours: bytes, theirs: bytes) -> Spans:
    these, those = _WORDS.split(ours), _WORDS.split(theirs)
    if these[::2] != those[::2]:  # free text
        tail = ours[len(ours) - _shared(ours[::-1], theirs[::-1]) :]
        kept = len(tail.lstrip(_IN_TEXT))
        yield 0, len(ours) - kept, 0, len(theirs) - kept
        return
    here = there = 0
    for this, that in zip(these, those, strict=True):
        if this != that:
            for a, b, c, d in _in_word(this, that):
                yield here + a, here + b, there + c, there + d
        here, there = here + len(this), there + len(that)


def _in_word(ours: bytes, theirs: bytes) -> Spans:
    """Atoms that are the same in both stay outside, so that a number beside a token is seen."""
    these, those = _ATOMS.split(ours), _ATOMS.split(theirs)
    here, there = ([0, *accumulate(map(len, each))] for each in (these, those))
    if these[::2] == those[::2]:
        for differ, run in groupby(range(1, len(these), 2), lambda n: these[n] != those[n]):
            if differ:
                atoms = list(run)
                yield here[atoms[0]], here[atoms[-1] + 1], there[atoms[0]], there[atoms[-1] + 1]
        return
    head = _shared(these, those)
    tail = _shared(these[head:][::-1], those[head:][::-1])
    start = here[head]
    if head and head % 2 == 0:  # `id=+a` and `id=b` share the sign as well
        start += _shared(these[head], those[head])
    kept = min(len(ours) - here[len(these) - tail], len(ours) - start, len(theirs) - start)
    yield start, len(ours) - kept, start, len(theirs) - kept


def _whole(first: bytes, second: bytes, start: int, end: int, other: int, other_end: int) -> Spot:
    """A time or a decimal number is one value, even if only its last part differs."""
    ours, theirs = clocks.around(first, end - 2), clocks.around(second, other_end - 2)
    if ours and theirs and ours[0] - start == theirs[0] - other and ours[0] <= start + 1:
        tails = first[ours[1] : end], second[theirs[1] : other_end]
        if tails[0] == tails[1]:
            return Spot(*ours, *theirs, "clock")
    if first[start:end].isdigit() and (whole := _DECIMAL.search(first, max(0, start - 20), start)):
        start, other = whole.start(), other - len(whole[0])
    return Spot(start, end, other, other_end)
