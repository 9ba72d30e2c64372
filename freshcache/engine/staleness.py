"""Estimates how stale past hits were, once a check shows what happened or the copy is dropped.

Each function gives the share of the hits that were outdated, and their mean versions behind.
"""

import math
from typing import NamedTuple

from ..outlook import Outlook

_POINTS = 8


class Served(NamedTuple):
    """A copy's hits are not recorded one by one. Its ages at them are taken as evenly spread."""

    hits: int
    mean_age: float
    last_age: float

    def points(self) -> list[tuple[float, float]]:
        """A few hits that stand for all: the copy's age, and the requests that it had served."""
        count = min(self.hits, _POINTS)
        half = max(0.0, min(self.last_age - self.mean_age, self.mean_age))
        if count == self.hits > 1:
            half *= count / (count - 1)
        places = [(each + 0.5) / count for each in range(count)]
        return [(self.mean_age + half * (2 * at - 1), self.hits * at + 0.5) for at in places]


def unchecked(served: Served, outlook: Outlook, unannounced: float) -> tuple[float, float]:
    """For hits that no check followed."""
    expected = unannounced * (
        outlook.rate * served.mean_age + outlook.per_request * (served.hits + 1) / 2
    )
    return (1 + math.expm1(-2 * expected) / (2 * expected) if expected > 1e-9 else 0.0), expected


def checked(
    served: Served, outlook: Outlook, elapsed: float, updates: int | None, ago: float | None
) -> tuple[float, float]:
    """For hits before a check that found `updates`, None if uncounted, the last of them `ago`."""
    dated = ago is not None and ago <= elapsed + 1
    last = max(elapsed - (ago or 0.0), 1e-9) if dated else elapsed
    # A foreseen change is the one that the date shows, unless the copy has outlived several.
    several = not dated or (outlook.timetable is not None and last > 1.2 * outlook.timetable.period)
    rate = outlook.rate + several * outlook.foreseen_rate + 1e-15
    points = served.points()
    requests = served.hits * sum(age < last for age, _ in points) / len(points) + 1
    whole = rate * last + outlook.per_request * requests
    # The updates whose times are unknown fall where the outlook puts them. Those that it has not
    # foreseen are a burst, and outdate the same hits.
    if updates is None:
        unplaced = apart = whole if dated else whole / -math.expm1(-whole)
    else:
        unplaced = updates - dated
        apart = min(unplaced, 2 * whole + (not dated))
    outdated = versions = 0.0
    for age, earlier in points:
        if dated and age >= last:
            outdated, versions = outdated + 1, versions + 1 + unplaced
            continue
        share = min(1.0, (rate * age + outlook.per_request * earlier) / whole)
        if updates is None:
            outdated += math.expm1(-whole * share) / (-1 if dated else math.expm1(-whole))
        else:
            outdated += 1 - (1 - share) ** apart
        versions += unplaced * share
    return outdated / len(points), versions / len(points)
