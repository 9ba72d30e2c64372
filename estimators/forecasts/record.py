"""How often a route's guesses have come true, by how much evidence they had."""

_TRUSTED = 0.7
_MEMORY = 200.0
_PRIOR = 3.0
BEST_GRADE = 5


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
