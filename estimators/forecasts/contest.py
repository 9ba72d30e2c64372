"""Scores rival forecasts against what checks really find."""

import math
from collections.abc import Sequence

MEMORY = 400.0
"""Found changes on which the weights rest: enough to tell rivals apart within about 5%."""
_SEED = 0.5
_SETTLED = 20.0
"""Until about so many changes are found, the first weights hold. The rivals are still correcting
themselves then, and what they foretold at first says little of what they foretell now."""
"""Each rival begins with the credit of half a change, and keeps it: none is out for good."""
_BURST = 10
"""More updates than this in one check count as this many."""


class Contest:
    """The forecast is a weighted sum of the rivals'. Each change that is found is credited to them
    by their part in that sum, and a weight is a rival's credit over what it foretold. This is
    expectation maximisation, one check at a time."""

    def __init__(self, weights: Sequence[float]) -> None:
        self.weights = list(weights)
        self._found = 0.0
        self._credit = [0.0] * len(weights)
        self._foretold = [0.0] * len(weights)
        self._first = list(weights)
        """What each is taken to have foretold for a change's credit, which gives its first weight."""

    def score(self, foretold: Sequence[float], updates: int | None) -> list[float]:
        """`foretold` are the changes that each rival expected. Returns each one's credit."""
        parts = [weight * each for weight, each in zip(self.weights, foretold, strict=True)]
        total = sum(parts)
        if total <= 1e-12:
            return [0.0] * len(parts)
        # "It changed" counts as the updates to expect, given that there was at least one.
        found = total / -math.expm1(-total) if updates is None else updates
        # A check that was sure to find a change says little, and one burst is not many checks.
        say = 1 / max(1.0, total, found / _BURST)
        self._found += say * found
        memory, trust = (
            min(1 + self._found / 2, MEMORY),
            self._found**2 / (self._found**2 + _SETTLED**2),
        )
        keep = memory / (memory + say * max(found, total))
        credits = [found * part / total for part in parts]
        for rival, (credit, expected) in enumerate(zip(credits, foretold, strict=True)):
            self._credit[rival] = credit = self._credit[rival] * keep + say * credit
            self._foretold[rival] = expected = self._foretold[rival] * keep + say * expected
            first = self._first[rival]
            earned = (credit + _SEED) / (expected + _SEED / first)
            self.weights[rival] = first + (earned - first) * trust
        return credits

    def dump(self) -> list[float]:
        return [*self.weights, *self._credit, *self._foretold, self._found]

    def load(self, numbers: list[float]) -> None:
        count = len(self.weights)
        if len(numbers) == 3 * count + 1:
            self.weights, self._credit, self._foretold = (
                numbers[at * count : (at + 1) * count] for at in range(3)
            )
            self._found = numbers[-1]
