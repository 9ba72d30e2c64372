"""How many updates hide behind each change that a validator shows."""

import math

_SCALES = 8
"""What counts as recent: from a second to 4.5 hours, in steps of four."""
_PRIOR = 20.0
"""A finer scale overrules a coarser one once it has seen about this many changes."""
_MEMORY = 2000.0
"""Changes on which a scale rests: enough for a size within about 2%."""
_MOST = 10.0
"""Bounds the harm of a `Last-Modified` that follows the clock, and looks like one long burst."""
_AT_ONCE = 1.5
"""A request this soon after an update was likely set off by it. The half is for rounding."""


class Bursts:
    """A check sees only the last update of a burst. But the chance that the last update came
    within a short time before the check is that time by the full rate, bursts and all. So checks
    whose `Last-Modified` is very recent are counted, for ever shorter times, against the forecast.
    """

    def __init__(self) -> None:
        self._found = [0.0] * _SCALES
        self._foretold = [0.0] * _SCALES
        self.size = 1.0

    def learn(self, elapsed: float, rate: float, changed_ago: float, share: float) -> None:
        """`share` is how far a change that was found is of the kind that `rate` forecasts."""
        for scale in range(_SCALES):
            recent = _AT_ONCE + 4**scale
            if 4 * recent > elapsed:
                break  # it has to be short beside the time since the last check
            found, foretold = (
                share * (_AT_ONCE < changed_ago < recent),
                math.exp(-rate * _AT_ONCE) - math.exp(-rate * recent),
            )
            keep = _MEMORY / (_MEMORY + foretold)
            self._found[scale] = self._found[scale] * keep + found
            self._foretold[scale] = self._foretold[scale] * keep + foretold
        if changed_ago < math.inf:
            self._pool()

    def _pool(self) -> None:
        size = 1.0
        for found, foretold in zip(self._found[::-1], self._foretold[::-1], strict=True):
            size = (found + _PRIOR * size) / (foretold + _PRIOR)
        self.size = min(max(size, 1.0), _MOST)

    def dump(self) -> list[float]:
        return self._found + self._foretold

    def load(self, numbers: list[float]) -> None:
        if len(numbers) == 2 * _SCALES:
            self._found, self._foretold = numbers[:_SCALES], numbers[_SCALES:]
            self._pool()
