"""The least update rate that a route's keys have shown, however quiet they looked."""

import math

_MEMORY = 5000.0
_POOL_EVERY = 32
_BURST_WEIGHT = 0.05


class Floor:
    """Pools the intervals with the lowest forecasts, for as long as that lowers their rate.

    A burst comes to a quiet key rarely and with many updates, so most small groups of such keys
    have seen none and look safer than they are. Together they have seen enough.
    """

    def __init__(self) -> None:
        self._cells: dict[int, tuple[float, float]] = {}
        """Updates and seconds, by the forecast's power of two."""
        self._burst = 1.0
        """The mean number of updates that come together when none was expected."""
        self._learned = 0
        self.rate = 0.0

    def learn(self, forecast: float, updates: float, seconds: float) -> None:
        cell = math.frexp(forecast)[1]
        counted, watched = self._cells.get(cell, (0.0, 0.0))
        keep = _MEMORY / (_MEMORY + max(updates, min(self.rate * seconds, _MEMORY)))
        self._cells[cell] = counted * keep + updates, watched * keep + seconds
        if updates >= 1 and forecast * seconds < 0.5:
            self._burst += (updates - self._burst) * _BURST_WEIGHT
        self._learned += 1
        if self._learned % _POOL_EVERY == 0:
            self._pool()

    def _pool(self) -> None:
        updates, seconds, rates = self._burst, 0.0, []  # the next burst may be just ahead
        for _, (counted, watched) in sorted(self._cells.items()):
            updates, seconds = updates + counted, seconds + watched
            rates.append(updates / seconds)
        self.rate = min(rates, default=0.0)

    def dump(self) -> list[float]:
        cells = (number for cell, sums in self._cells.items() for number in (cell, *sums))
        return [self._burst, *cells]

    def load(self, numbers: list[float]) -> None:
        self._burst = numbers[0] if numbers else 1.0
        rows = range(1, len(numbers) - 2, 3)
        self._cells = {int(numbers[at]): (numbers[at + 1], numbers[at + 2]) for at in rows}
        self._pool()
