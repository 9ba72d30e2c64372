"""Correction factors that many keys learn together."""

_PRIOR = 3.0
"""Each factor starts at 1 with the weight of this many events."""
_MEMORY = 1000.0


class Factors:
    """For each kind of situation, the events that happened over the events that were predicted."""

    def __init__(self) -> None:
        self._cells: dict[int, list[float]] = {}

    def get(self, cell: int) -> float:
        sums = self._cells.get(cell)
        return (sums[0] + _PRIOR) / (sums[1] + _PRIOR) if sums else 1.0

    def learn(self, cell: int, happened: float, predicted: float) -> None:
        sums = self._cells.setdefault(cell, [0.0, 0.0])
        keep = _MEMORY / (_MEMORY + max(happened, predicted * self.get(cell)))
        sums[0] = sums[0] * keep + happened
        sums[1] = sums[1] * keep + predicted

    def dump(self) -> list[float]:
        return [number for cell, sums in self._cells.items() for number in (cell, *sums)]

    def load(self, numbers: list[float]) -> None:
        rows = range(0, len(numbers) - 2, 3)
        self._cells = {int(numbers[at]): numbers[at + 1 : at + 3] for at in rows}
