"""Finds the period in the times at which a key has changed."""

import math
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from freshcache.outlook import Timetable

from .record import BEST_GRADE, Record

_KEPT = 12
"""Changes to fit a period to: enough for the best grade, and soon replaced under a new timetable."""
_SHORTEST = 10.0
"""Dates have whole seconds, so a shorter period cannot be told from chance."""
_ROUNDING = 1.0
_MISFIT = 2.0
"""A gap that does not fit takes back about the evidence that one which fits gives."""
_TOLERANCES = (0.03, 0.12)
"""How far a change may be from its time, as a share of the period: for clocks, and for job queues."""
_MOST_UNSEEN = 6
"""Periods that may lie in the shortest gap between two changes that were seen."""
_LATEST = 0.3
"""How late a change may be, as a share of the period."""
_SEARCH_EVERY = 6
"""Changes between searches, for a key whose full history has shown no period. A search takes
longer than all else that is learned from a reply."""
_RARE = 0.01
"""The least share of a key's changes that is expected off its timetable."""


class _Fit(NamedTuple):
    evidence: float
    """How unlikely it is by chance, as a logarithm."""
    period: float
    slack: float


def _fit(gaps: list[float], period: float, tolerance: float) -> _Fit:
    """Refine a guess on ever longer gaps. Each that fits is evidence, and each other counts against."""
    seconds, periods, evidence, fitting = 0.0, 0, 0.0, []
    for gap in gaps:
        count, allowed = max(1, round(gap / period)), tolerance * period + _ROUNDING
        allowed *= 1 + count / periods / 2 if periods else 1  # the period itself is not exact
        chance = min(1.0, 2 * allowed / period)
        if abs(gap - count * period) > allowed:
            evidence -= _MISFIT
            continue
        evidence -= math.log(chance) if periods else 0.0
        seconds, periods = seconds + gap, periods + count
        period = seconds / periods
        fitting.append((gap, count))
    slack = (  # a few gaps say little of how late a change may be
        max(abs(gap - count * period) for gap, count in fitting)
        if len(fitting) > 3
        else tolerance * period
    )
    return _Fit(evidence, period, min(slack, tolerance * period) + _ROUNDING)


def find_period(times: list[float]) -> _Fit | None:
    """Guesses are a short gap over the periods that it may hold. The very shortest may be a stray's."""
    gaps = sorted(later - earlier for earlier, later in pairwise(times))
    best = None
    for unseen in range(1, _MOST_UNSEEN + 1):
        for base in {gaps[0], gaps[len(gaps) // 3]}:
            for tolerance in _TOLERANCES if base / unseen >= _SHORTEST else ():
                fit = _fit(sorted(gaps, key=lambda gap: gap != base), base / unseen, tolerance)
                fit = fit._replace(evidence=fit.evidence - math.log(unseen))
                best = fit if best is None or fit > best else best
    return best if best and best.evidence > 0 else None


def _anchor(times: list[float], period: float) -> float:
    """When the last change was due, by the last three: one that was late moves nothing."""
    return median(time + round((times[-1] - time) / period) * period for time in times[-3:])


class Rhythm:
    """One key's latest changes, and the timetable that they suggest."""

    __slots__ = ("due", "grade", "guess", "kept", "misses", "quiet", "skips", "strays", "times")

    def __init__(self) -> None:
        self.times: list[float] = []
        self.guess: Timetable | None = None
        self.grade = self.skips = 0
        self.misses = 0
        """Changes in a row that were neither on time nor just late. Two suspend the timetable."""
        self.kept, self.due = 0.9, 1.0
        """The changes that came when they were due, and all that were due."""
        self.quiet = 0.0
        """The longest that it was lately seen unchanged. A key that changes all the time has
        dates as regular as our own checks, and only this tells it from one on a timetable."""
        self.strays = 0.0
        """The share of its changes that come at other times."""

    def stray_rate(self, table: Timetable, now: float) -> float:
        """Changes a second beside the timetable's. One that is overdue may be just late."""
        overdue = now - table.anchor - table.period - table.slack
        if 0 <= overdue < _LATEST * table.period:
            late = min(1.0, self.strays * table.chance / (1.001 - table.chance))
            return late / (_LATEST * table.period) + _RARE / table.period
        # Most strays are late runs, which the case above has counted.
        return (self.strays / 4 + _RARE) * table.chance / table.period


class Timetables:
    def __init__(self) -> None:
        self._record = Record()

    def of(self, rhythm: Rhythm) -> Timetable | None:
        guess = rhythm.guess
        if (
            guess is None
            or rhythm.strays > 0.5
            or rhythm.misses > 1
            or rhythm.quiet < guess.period / 2
        ):
            return None
        return guess if self._record.trusts(rhythm.grade) else None

    def learn(self, rhythm: Rhythm, since: float, at: float, changed_at: float | None) -> None:
        if changed_at is not None and (not rhythm.times or changed_at > rhythm.times[-1] + 1):
            self._changed(rhythm, changed_at)
        if rhythm.times:
            rhythm.quiet = max(
                rhythm.quiet * (1 if changed_at is None else 0.98), at - rhythm.times[-1]
            )
        if (guess := rhythm.guess) is not None:
            quiet_from = since if changed_at is None else changed_at
            rhythm.due += round((guess.due_after(at) - guess.due_after(quiet_from)) / guess.period)
            rhythm.guess = guess._replace(chance=min(max(rhythm.kept / rhythm.due, 1e-3), 1.0))

    def _changed(self, rhythm: Rhythm, at: float) -> None:
        if (guess := rhythm.guess) is not None:
            off = abs((at - guess.anchor + guess.period / 2) % guess.period - guess.period / 2)
            self._record.note(rhythm.grade, off <= 2 * guess.slack)
            on_time = off <= guess.slack  # both shares rest on about the last ten changes
            rhythm.strays += ((not on_time) - rhythm.strays) * 0.1
            rhythm.kept, rhythm.due = 0.9 * rhythm.kept + on_time, 0.9 * rhythm.due + on_time
            late = (at - guess.anchor) % guess.period < _LATEST * guess.period
            rhythm.misses = 0 if on_time or late else rhythm.misses + 1
        times = rhythm.times = [*rhythm.times[1 - _KEPT :], at]
        fit = None
        if rhythm.skips:
            rhythm.skips -= 1
        elif len(times) > 2:
            fit = find_period(times)
            if len(times) == _KEPT and (fit is None or fit.evidence < 2):
                rhythm.skips = _SEARCH_EVERY - 1
        rhythm.guess = fit and Timetable(_anchor(times, fit.period), fit.period, fit.slack, 1.0)
        rhythm.grade = min(int(fit.evidence / 2), BEST_GRADE) if fit else 0
