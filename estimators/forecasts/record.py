"""How often a route's guesses have come true, by how much evidence they had."""

_TRUSTED = 0.7
"""The share that has to come true. It is well over half, since a wrong guess serves outdated copies."""
_MEMORY = 200.0
"""Guesses on which a grade's share rests: enough to know it within about 3 points."""
_PRIOR = 3.0
"""Grades start from never to always right, with the weight of so many guesses."""
BEST_GRADE = 5
"""Evidence is graded from 0 to this. At first only the two best grades are trusted."""


class Record:
    """So a route on which such guesses hold acts on little evidence, and others need much."""

    def __init__(self) -> None:
        self._tried = [_PRIOR] * (BEST_GRADE + 1)
        self._held = [_PRIOR * grade / BEST_GRADE for grade in range(BEST_GRADE + 1)]

    def note(self, grade: int, held: bool) -> None:
        keep = 1 - 1 / _MEMORY
        self._held[grade] = self._held[grade] * keep + held
        self._tried[grade] = self._tried[grade] * keep + 1

    def trusts(self, grade: int) -> bool:
        return self._held[grade] >= _TRUSTED * self._tried[grade]
