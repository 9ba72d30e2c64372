"""The kinds of made-up requests and updates. Each is asked for one span of time after another."""

from typing import Protocol

import numpy as np
from numpy.random import Generator

from ..arrays import Floats, Ints
from ..outlook import DAY

Events = tuple[Floats, Ints]
"""Times and keys, in no order."""
NOTHING: Events = np.empty(0), np.empty(0, np.int64)
_BURST_SIZE = 5
_BURST_SQUEEZE = 50
"""Updates in a burst come this many times closer together than on average."""
_LATE, _SKIPPED = 0.02, 0.05
_COMMENT_DELAY = 30.0


class Source(Protocol):
    def between(self, start: float, end: float) -> Events: ...


def joined(*parts: Events) -> Events:
    return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])


class Poisson:
    def __init__(self, rng: Generator, rates: Floats) -> None:
        self.rng, self._cumulative = rng, np.cumsum(rates)

    def between(self, start: float, end: float) -> Events:
        count = self.rng.poisson(self._cumulative[-1] * (end - start))
        times = self.rng.uniform(start, end, count)
        return times, np.searchsorted(
            self._cumulative, self.rng.uniform(0, self._cumulative[-1], count)
        )


class _Delayed:
    """Holds back the events that fall after a span's end."""

    _later = NOTHING

    def due(self, end: float, *parts: Events) -> Events:
        times, keys = joined(self._later, *parts)
        due = times < end
        self._later = times[~due], keys[~due]
        return times[due], keys[due]


class Bursts(_Delayed):
    def __init__(self, rng: Generator, rates: Floats) -> None:
        self._rng, self._rates, self._starts = rng, rates, Poisson(rng, rates / _BURST_SIZE)

    def between(self, start: float, end: float) -> Events:
        (times, keys), parts = self._starts.between(start, end), []
        while len(keys):
            parts.append((times, keys))
            goes_on = self._rng.random(len(keys)) > 1 / _BURST_SIZE
            keys = keys[goes_on]
            times = times[goes_on] + self._rng.exponential(1 / (_BURST_SQUEEZE * self._rates[keys]))
        return self.due(end, *parts)


class Timetable(_Delayed):
    """Each key has its own period and phase. A run may be a little late, or left out."""

    def __init__(self, rng: Generator, rates: Floats) -> None:
        self._rng, self._periods = rng, 1 / rates
        self._next = rng.uniform(0, self._periods)

    def between(self, start: float, end: float) -> Events:
        parts = []
        while len(keys := np.flatnonzero(self._next < end)):
            times = self._next[keys] + self._rng.uniform(0, _LATE * self._periods[keys])
            runs = self._rng.random(len(keys)) >= _SKIPPED
            parts.append((times[runs], keys[runs]))
            self._next[keys] += self._periods[keys]
        return self.due(end, *parts)


class Together:
    """Key k changes whenever group k modulo the number of groups does."""

    def __init__(self, groups: Source, count: int, keys: int) -> None:
        self._groups, self._count, self._keys = groups, count, keys

    def between(self, start: float, end: float) -> Events:
        members = [
            (time, np.arange(group, self._keys, self._count))
            for time, group in zip(*self._groups.between(start, end), strict=True)
        ]
        return joined(NOTHING, *((np.full(len(keys), time), keys) for time, keys in members))


class Both:
    def __init__(self, *sources: Source) -> None:
        self._sources = sources

    def between(self, start: float, end: float) -> Events:
        return joined(*(source.between(start, end) for source in self._sources))


class Daily:
    """Each key changes only in its own eight hours of the day."""

    def __init__(self, rng: Generator, rates: Floats) -> None:
        self._opens = rng.uniform(0, DAY, len(rates))
        self._all_day = Poisson(rng, 3 * rates)

    def between(self, start: float, end: float) -> Events:
        times, keys = self._all_day.between(start, end)
        working = (times - self._opens[keys]) % DAY < DAY / 3
        return times[working], keys[working]


class Waves(_Delayed):
    """Requests that come in waves, each for one key, which fade over about `length` seconds."""

    def __init__(self, waves: Poisson, size: float, length: float) -> None:
        self._waves, self._size, self._length = waves, size, length

    def between(self, start: float, end: float) -> Events:
        times, keys = self._waves.between(start, end)
        rng = self._waves.rng
        sizes = rng.geometric(1 / self._size, len(keys))
        delays = rng.exponential(self._length, int(sizes.sum()))
        return self.due(end, (np.repeat(times, sizes) + delays, np.repeat(keys, sizes)))


class Comments(_Delayed):
    """Updates by a share of the readers, shortly after they have read."""

    def __init__(self, rng: Generator, readers: Source, share: float) -> None:
        self._rng, self._readers, self._share = rng, readers, share

    def between(self, start: float, end: float) -> Events:
        times, keys = self._readers.between(start, end)
        writes = self._rng.random(len(keys)) < self._share
        delays = self._rng.exponential(_COMMENT_DELAY, int(writes.sum()))
        return self.due(end, (times[writes] + delays, keys[writes]))
