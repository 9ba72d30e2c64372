"""The hours of the day at which a key changes."""

from freshcache.outlook import DAY

PARTS = 24
_HOUR = DAY / PARTS
_PRIOR = 1.0
"""An hour's factor starts at 1, with the weight of this many changes."""
_MEMORY = 300.0
"""Changes on which a key's hours rest: about a dozen for each. Beyond it, the old ones fade."""


def spread(start: float, end: float) -> list[tuple[int, float]]:
    """The seconds of a span by hour of the day."""
    days, rest = divmod(end - start, DAY)
    parts = [(hour, days * _HOUR) for hour in range(PARTS)] if days else []
    while rest > 1e-6:
        seconds = min(rest, _HOUR - start % _HOUR)
        parts.append((int(start % DAY // _HOUR) % PARTS, seconds))
        start, rest = start + max(seconds, 1e-6), rest - max(seconds, 1e-6)
    return parts


class Day:
    """One key's changes, and the time in which they were looked for, by hour."""

    __slots__ = ("_changes", "_watched", "hours", "rate")

    def __init__(self) -> None:
        self._changes, self._watched = [0.0] * PARTS, [0.0] * PARTS
        self.rate = 0.0
        self.hours: list[float] | None = None
        """Factors on `rate`, once more than a day has been seen."""

    def foretells(self, start: float, end: float) -> float:
        hours = self.hours or [1.0] * PARTS
        return self.rate * sum(hours[hour] * seconds for hour, seconds in spread(start, end))

    def learn(self, start: float, end: float, changed: bool) -> None:
        """There was no change from `start` to `end`, but with `changed` one at `start`."""
        for hour, seconds in spread(start, end):
            self._watched[hour] += seconds
        if changed:
            self._changes[int(start % DAY // _HOUR) % PARTS] += 1
            self._pool()

    def _pool(self) -> None:
        changes, watched = self._changes, self._watched
        if sum(changes) > _MEMORY:
            changes[:], watched[:] = [n * 0.8 for n in changes], [n * 0.8 for n in watched]
        self.rate = rate = sum(changes) / (sum(watched) + 1)
        if sum(watched) > DAY:
            # An hour's neighbours count half as much as itself.
            near = [
                [each[at] + (each[at - 1] + each[(at + 1) % PARTS]) / 2 for at in range(PARTS)]
                for each in (changes, watched)
            ]
            self.hours = [
                (n + _PRIOR) / (rate * seconds + _PRIOR) for n, seconds in zip(*near, strict=True)
            ]
