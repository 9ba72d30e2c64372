"""Digests a rendering without its noise, and compares two. Nothing here keeps any state."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import regex
from msgspec.structs import replace
from xxhash import xxh3_64, xxh3_64_intdigest

from . import clocks, drafting, spots
from .budget import Budget, Exhausted
from .masks import Mask, Name, Span
from .spots import Spot

_MOST_DRAFTS = 24
_MOST_PLACES = 8
_ENOUGH_SPOTS = 32
"""So many differences beside the masks show a change, or that twins are needed."""


class Rendering(NamedTuple):
    content: bytes
    status: int
    at: float


class Lens(NamedTuple):
    """What to leave out of a page."""

    patterns: tuple[regex.Pattern[str], ...] = ()
    masks: tuple[Mask, ...] = ()
    on_trial: tuple[Mask, ...] = ()
    """Masks that hide nothing. A comparison only says whether they would have been right."""


@dataclass(slots=True)
class Comparison:
    old_digest: int
    digest: int
    held: dict[Name, bool] = field(default_factory=dict)
    """For each mask that applies: whether its values all differed, or told the time."""
    places: list[bytes] = field(default_factory=list)
    """The contexts of the first few differences that no mask covers."""
    lined_up: bool = True
    only_the_time: bool = False
    """Whether each of those differences is the present time, or a time that kept pace before."""
    only_tokens: bool = False
    """Whether each is in a comment, or is a token in a tag."""
    drafts: list[Mask] = field(default_factory=list)
    ticking: set[Name] = field(default_factory=set)
    """The masks whose values could be content that changes very often."""


def _without(patterns: Sequence[regex.Pattern[str]], content: bytes, budget: Budget) -> bytes:
    """`regex`, unlike `re`, can be stopped, and lets other threads run."""
    budget.spend(len(patterns), scanned=8 * len(content) * len(patterns))
    text = content.decode(errors="surrogateescape")
    try:
        for pattern in patterns:
            text = pattern.sub("", text, concurrent=True, timeout=budget.seconds / len(patterns))
    except (TimeoutError, MemoryError):
        raise Exhausted from None
    return text.encode(errors="surrogateescape")


class _Page:
    """A rendering seen through a lens."""

    def __init__(self, rendering: Rendering, lens: Lens, budget: Budget) -> None:
        self.at, text = rendering.at, rendering.content
        self.text = text = _without(lens.patterns, text, budget) if lens.patterns else text
        self.spans = {mask: mask.spans(text, budget) for mask in (*lens.masks, *lens.on_trial)}
        budget.spend(scanned=len(text) // 2)
        digest, done, view = xxh3_64(seed=rendering.status), 0, memoryview(text)
        for (start, end), kind in sorted(self.hidden(lens.masks).items()):
            if start >= done:
                digest.update(view[done:start])
                digest.update(spots.sorted_items(text[start:end]) if kind == "order" else b"\0")
                done = end
        digest.update(view[done:])
        self.digest = digest.intdigest() or 1

    def values(self, mask: Mask) -> list[bytes]:
        return [self.text[start:end] for start, end in self.spans[mask]]

    def hidden(self, masks: Iterable[Mask]) -> dict[Span, str]:
        return {
            (start, end): mask.kind
            for mask in masks
            for start, end in self.spans[mask]
            if mask.kind != "clock" or mask.tells_time(self.text[start:end], self.at)
        }

    def covered(self, masks: Iterable[Mask], kind: str) -> bytearray:
        """A flag for each position."""
        flags = bytearray(len(self.text) + 1)
        for (start, end), its_kind in self.hidden(masks).items():
            if (its_kind == "order") == (kind == "order"):
                flags[start : end + 1] = b"\1" * (end + 1 - start)
        return flags


def plain_digest(rendering: Rendering) -> int:
    return xxh3_64_intdigest(rendering.content, rendering.status) or 1


def digest(rendering: Rendering, lens: Lens, budget: Budget) -> int:
    if not (lens.masks or lens.patterns):
        budget.spend(scanned=len(rendering.content) // 4)
        return plain_digest(rendering)
    return _Page(rendering, Lens(lens.patterns, lens.masks), budget).digest


def compare(old: Rendering, new: Rendering, lens: Lens, twins: bool, budget: Budget) -> Comparison:
    """Twins were rendered at the same moment, so all that differs in them may be noise. Between
    other renderings only a clock can be recognised."""
    if old[:2] == new[:2] and not (lens.masks or lens.on_trial):
        same = digest(new, lens, budget)
        return Comparison(same, same)
    first, second = _Page(old, lens, budget), _Page(new, lens, budget)
    result = Comparison(first.digest, second.digest)
    for mask, spans in second.spans.items():
        ours, theirs = first.values(mask), second.values(mask)
        if mask.kind == "clock" and spans:
            right = all(mask.tells_time(value, new.at) for value in theirs)
            if not right or ours != theirs:
                result.held[mask.name] = right
        elif spans and len(ours) == len(theirs):
            same = sum(a == b for a, b in zip(ours, theirs, strict=True))
            result.held[mask.name] = same == 0
            if twins and drafting.could_tick(second.text, spans[0][0], theirs[0], ours[0]):
                result.ticking.add(mask.name)
    if first.digest == second.digest or old.status != new.status:
        return result

    masked = sum(map(len, second.spans.values()))
    most = spots.MOST if twins else _ENOUGH_SPOTS + 4 * masked
    found, lost_at = spots.find(first.text, second.text, budget, most)
    result.lined_up = lost_at is None
    unmasked = _outside(found, second, lens.masks)
    if not unmasked and result.lined_up:
        result.old_digest = result.digest  # a mask that fits only one of them
        return result
    starts = [spot.start for spot in unmasked[:_MOST_PLACES]]
    starts += [] if lost_at is None else [lost_at]
    budget.spend(10 * len(starts))
    result.places = list(dict.fromkeys(drafting.left_of(first.text, at, found) for at in starts))
    leads = {spot: _lead(first, second, spot) for spot in unmasked if spot.kind == "clock"}
    result.only_tokens = result.lined_up and all(
        drafting.in_markup(first.text, spot.start) and not _could_tick(first, second, spot)
        for spot in unmasked
    )
    explained = [mask for mask in lens.on_trial if result.held.get(mask.name)]
    fresh = _outside(unmasked, second, explained)
    result.only_the_time = (
        result.lined_up
        and not twins
        and all((lead := leads.get(spot)) and lead.is_now for spot in fresh)
    )
    wanted = [spot for spot in fresh if leads.get(spot) or (twins and result.lined_up)]
    for spot, mask in _drafts(first.text, second.text, wanted, found, leads, budget):
        result.drafts.append(mask)
        if _could_tick(first, second, spot):
            result.ticking.add(mask.name)
    return result


def _could_tick(first: _Page, second: _Page, spot: Spot) -> bool:
    values = first.text[spot.start : spot.end], second.text[spot.other_start : spot.other_end]
    return drafting.could_tick(first.text, spot.start, *values)


def _outside(found: list[Spot], second: _Page, masks: Sequence[Mask]) -> list[Spot]:
    """The spots that these masks do not cover."""
    if not masks:
        return found
    flags = {order: second.covered(masks, "order" if order else "") for order in (False, True)}
    return [
        spot
        for spot in found
        if flags[spot.kind == "order"].find(0, spot.other_start, spot.other_end + 1) >= 0
    ]


def _lead(first: _Page, second: _Page, spot: Spot) -> clocks.Lead | None:
    """The lead of a printed time, if it has moved with the clock."""
    then = clocks.lead(first.text[spot.start : spot.end], first.at)
    now = clocks.lead(second.text[spot.other_start : spot.other_end], second.at)
    return now if then and now and now.agrees(then.seconds) else None


def _drafts(
    first: bytes,
    second: bytes,
    wanted: list[Spot],
    found: list[Spot],
    leads: dict[Spot, clocks.Lead | None],
    budget: Budget,
) -> Iterable[tuple[Spot, Mask]]:
    done: set[Span] = set()
    tries = 0
    for spot in wanted:
        if (spot.start, spot.end) in done or (tries := tries + 1) > _MOST_DRAFTS:
            continue
        lead = leads.get(spot)
        taken_as = spot._replace(kind="value") if spot.kind == "clock" and not lead else spot
        if mask := drafting.draft(first, second, taken_as, found, budget):
            done.update(mask.spans(first, budget))
            yield spot, replace(mask, lead=lead.seconds) if lead else mask


def differences(first: bytes, second: bytes) -> list[str] | None:
    """The places in which two renderings differ, each as short text without its value. None if
    they differ too much to tell."""
    budget = Budget.in_thread()
    try:
        found, lost_at = spots.find(first, second, budget)
        if lost_at is not None:
            return None
        drafts = _drafts(first, second, found, found, {}, budget)
        names = list(dict.fromkeys(str(mask) for _, mask in drafts))
    except Exhausted:
        return None
    return names if names or not found else None
