"""Decides when a route's page is worth rendering twice more, and which places stay unclear."""

from collections.abc import Sequence
from dataclasses import dataclass

from cachetools import LRUCache

_FIRST_AFTER = 3
_BACK_OFF = 2
_MOST_CREDIT = 8.0
_EARNED = 0.02
"""Pairs of twins for each reply, while they keep finding something."""
_UNCLEAR_AFTER = 2
_MOST_STRIKES = 4
_TESTS_IF_IT_RETURNS = 6


@dataclass(slots=True)
class _Place:
    changes: int = 0
    due: int = _FIRST_AFTER
    strikes: int = 0
    """Rises with each pair of twins that differs here, and falls faster with each that does not."""
    tests: int = 0
    returns: bool = False
    """Whether it has gone back to an earlier value. Noise with few values often is alike in twins."""


class Suspicion:
    """A place, named by its context, is suspect when it changes again and again."""

    def __init__(self) -> None:
        self._places: LRUCache[bytes, _Place] = LRUCache(512)
        self._credit = _MOST_CREDIT
        self._fruitless = 0
        self.tried = False
        """Whether the route has had twins at all."""

    def _place(self, context: bytes) -> _Place:
        place: _Place = self._places.setdefault(context, _Place())
        return place

    def replied(self) -> None:
        self._credit = min(self._credit + _EARNED / (1 + self._fruitless), _MOST_CREDIT)

    def changed(self, contexts: Sequence[bytes]) -> bool:
        """Count a change in these places. Returns whether twins are due."""
        due = False
        for place in map(self._place, contexts):
            place.changes += 1
            due |= place.changes >= place.due
        return due and self._credit >= 1

    def returned(self, contexts: Sequence[bytes]) -> None:
        for place in map(self._place, contexts):
            place.returns = True

    def cleared(self, contexts: Sequence[bytes]) -> bool:
        """Whether twins were alike in one of these places."""
        return any(each.tests and not each.strikes for each in map(self._place, contexts))

    def unclear(self, contexts: Sequence[bytes], lined_up: bool) -> bool:
        """Whether twins have differed in these same places, with no mask to show for it."""
        struck = [self._place(each).strikes >= _UNCLEAR_AFTER for each in contexts]
        return bool(struck) and (all(struck) if lined_up else any(struck))

    def tested(self, suspects: Sequence[bytes], differing: Sequence[bytes], nearer: bool) -> bool:
        """Take what twins showed. Returns whether another pair should follow at once."""
        self.tried = True
        suspected = [self._place(each) for each in suspects]
        again = not differing and any(
            each.returns and each.tests < _TESTS_IF_IT_RETURNS for each in suspected
        )
        self._credit -= 0.25 if nearer or again else 1
        self._fruitless = 0 if nearer else min(self._fruitless + 1, 20)
        for context in {*suspects, *differing}:
            place = self._place(context)
            step = int(not nearer) if context in differing else -2
            place.strikes = min(max(place.strikes + step, 0), _MOST_STRIKES)
            place.tests += 1
            if nearer:
                place.changes, place.due = 0, 1
            elif place.changes >= place.due:
                place.changes, place.due = 0, place.due * _BACK_OFF
        young = any(0 < self._place(each).strikes < _MOST_STRIKES for each in differing)
        return self._credit >= 1 and (nearer or young or again)
