"""Tells one key's updates from the other reasons why its logged size or validator varies.

Those are codings, several servers with tags of their own, noise in a page, and chunk framing.
All of them come back to an earlier value, which a page that has been edited does not.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
_RECENT = 4
"""How many of its latest values a key may come back to."""
_SURE_LEAP, _LIKELY_LEAP, _POSSIBLE_LEAP = 2.5, 1.5, 1.2
"""Ratios of sizes. Compression makes the first, and an edit hardly ever."""
_SMALL = 1000
"""Compression may do anything to the size of a body below this."""
_MOST_JITTER = 64
_BRIEF = 3
"""A value that is seen only so often in a row may be a rarer coding's."""


@dataclass
class Habits:
    """How one kind of value varies over a whole site, which a rarely seen key cannot show."""

    is_size: bool
    mixed: bool = False
    """Whether some key comes back from a size that compression would explain."""
    flips: bool = False
    """Whether some key comes back after a few sightings of another value."""
    _small_steps: int = 0
    _undone: Integers = field(default_factory=lambda: np.zeros(_MOST_JITTER + 1, np.int64))

    def learn(self, keys: NDArray[np.uint64], values: Integers, sizes: Integers) -> None:
        """From sightings by key and time."""
        if len(keys) < 2:
            return
        runs = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]) | (values[1:] != values[:-1])])
        lengths = np.diff(runs, append=len(keys))
        keys, values, sizes = keys[runs], values[runs], sizes[runs]
        back = np.zeros(len(runs), bool)
        for lag in range(2, _RECENT + 2):
            back[lag:] |= (keys[lag:] == keys[:-lag]) & (values[lag:] == values[:-lag])
        back, steps = back[1:], np.abs(np.diff(sizes))
        ratios = np.maximum(sizes[1:], sizes[:-1]) / np.maximum(
            np.minimum(sizes[1:], sizes[:-1]), 1
        )
        self.mixed |= bool((back & (ratios >= _POSSIBLE_LEAP)).any())
        self.flips |= bool((back & (lengths[:-1] <= _BRIEF)).any())
        small = (keys[1:] == keys[:-1]) & (steps <= _MOST_JITTER) & (ratios < _POSSIBLE_LEAP)
        self._small_steps += int(small.sum())
        self._undone += np.bincount(steps[small & back], minlength=_MOST_JITTER + 1)

    @property
    def jitter(self) -> int:
        """Sizes that differ by no more count as one. Edits undo each other only by chance."""
        undone = int(self._undone.sum())
        if not self.is_size or undone < max(3, self._small_steps / 10):
            return 0
        return int(self._undone.cumsum().searchsorted(0.95 * undone))


@dataclass(slots=True)
class _Coding:
    """The values of one key in one coding, each with the last run that showed it."""

    name: int
    size: int
    values: dict[int, int]
    seen: int


def _ratio(first: int, second: int) -> float:
    return max(first, second) / max(1, min(first, second))


def changes(
    values: Integers, sizes: Integers, codings: NDArray[np.uint8], habits: Habits, jitter: int
) -> list[int]:
    """The positions of the sightings that are the first of a new version."""
    runs = np.flatnonzero(np.r_[True, (values[1:] != values[:-1]) | (codings[1:] != codings[:-1])])
    own_sizes, known = sizes[runs].tolist(), list[_Coding]()
    found: list[int] = []
    reverts = not habits.is_size and not habits.flips  # then an old validator is an edit undone
    for run, (value, size, name) in enumerate(
        zip(values[runs].tolist(), own_sizes, codings[runs].tolist(), strict=True)
    ):
        if (coding := _coding_of(known, name, size, habits)) is None:
            known.append(_Coding(name, size, {value: run}, run))
            continue
        recent = coding.values
        same = next((old for old in recent if abs(old - value) <= jitter), None)
        if same is not None:
            while found and found[-1] > recent[same]:
                found.pop()
        else:
            if not found or found[-1] <= coding.seen:  # or else another coding showed it first
                found.append(run)
            if reverts:
                recent.clear()
            elif len(recent) >= _RECENT:
                del recent[min(recent, key=recent.__getitem__)]
        recent[value if same is None else same], coding.seen, coding.size = run, run, size
    if found[:1] == [1] and len(known) == 1 and habits.mixed and habits.is_size:
        lengths = np.diff(runs[:3], append=len(values))[:2]
        possible = max(own_sizes[:2]) < _SMALL or _ratio(*own_sizes[:2]) >= _POSSIBLE_LEAP
        if possible and lengths.min() <= _BRIEF:
            del found[0]
    return [int(runs[run]) for run in found]


def _coding_of(known: Sequence[_Coding], name: int, size: int, habits: Habits) -> _Coding | None:
    nearest, least = None, math.inf
    for coding in known:
        if coding.name == name and (ratio := _ratio(coding.size, size)) < least:
            nearest, least = coding, ratio
    if nearest is None or len(known) >= _RECENT:
        return nearest
    if habits.mixed:
        return nearest if least < _LIKELY_LEAP else None
    sure = habits.is_size and least >= _SURE_LEAP and max(size, nearest.size) >= _SMALL
    return None if sure else nearest


def is_noise(times: NDArray[np.float64], found: Sequence[int]) -> bool:
    """Whether a key differs so regularly, even within a second, that no rate can be told."""
    if len(found) < 8:
        return False
    close = np.diff(times, prepend=-math.inf) <= 1
    changed = int(close[found].sum())
    return len(found) > max(16, 0.8 * len(times)) or changed >= max(8, 0.7 * int(close.sum()))
