"""What a check found, and what is expected of a key next. Times are on the engine's clock."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

DAY = 86_400.0
_UNITS = ((365 * DAY, "year"), (DAY, "day"), (3600.0, "hour"), (60.0, "minute"), (1.0, "second"))
_WORTH_SAYING = 0.02


class Finding(NamedTuple):
    """What a reply or a notification showed of the time since a key was last seen."""

    at: float
    elapsed: float
    """Infinite at first sight of a key."""
    requests: float
    """The requests for the key in that time."""
    updates: int | None
    """None means one or more."""
    modified_ago: float | None
    stamp: int | None
    """The reply's `Last-Modified`, which keys that changed together share."""
    announced: bool = False
    """Whether a notification or a purge told of it, so that a change is no surprise."""


class Timetable(NamedTuple):
    """A key changes, if at all, within `slack` of a whole number of periods after `anchor`."""

    anchor: float
    period: float
    slack: float
    chance: float
    """That a change which is due takes place."""

    def due_after(self, moment: float) -> float:
        """The next change that may not have happened by then."""
        periods = math.floor((moment - self.slack - self.anchor) / self.period) + 1
        return self.anchor + max(periods, 1) * self.period


class Group(NamedTuple):
    """The keys that change whenever this one's source does, taken together."""

    size: int
    update_rate: float
    request_rate: float
    seen_at: float
    """When any of them was last checked."""


@dataclass(slots=True)
class Outlook:
    """The updates to expect of a key. All its kinds of update add up."""

    rate: float
    """Updates per second that come at random."""
    per_request: float = 0.0
    """Updates that come with each request, such as comments."""
    hours: Sequence[float] | None = None
    """Factors on `rate` for equal parts of the day, in UTC."""
    timetable: Timetable | None = None
    group: Group | None = None
    changed_at: float = -math.inf
    """Other keys have shown that this one most likely changed then."""

    @property
    def foreseen_rate(self) -> float:
        """Updates per second that follow its timetable or its group."""
        timed = self.timetable.chance / self.timetable.period if self.timetable else 0.0
        return timed + (self.group.update_rate if self.group else 0.0)

    def in_words(self, now: float) -> str:
        """For people. Times of day are in UTC."""
        if table := self.timetable:
            due = time.strftime("%H:%M", time.gmtime(table.due_after(now)))
            verb = "changes" if table.chance > 0.7 else "may change"
            return f"{verb} about every {_span(table.period)}; next at {due} UTC"
        if group := self.group:
            others = group.size - 1
            return f"changes together with {others:,} other pages, about every {_span(1 / group.update_rate)}"
        words = f"changes about every {_span(1 / max(self.rate, 1e-12))}"
        if self.hours and max(self.hours) > 2:
            busiest = self.hours.index(max(self.hours)) * 24 // len(self.hours)
            words += f", most often around {busiest:02}:00 UTC"
        if self.per_request > _WORTH_SAYING:
            words += f", and with about one reader in {max(1, round(1 / self.per_request))}"
        return words


def _span(seconds: float) -> str:
    length, name = next((unit for unit in _UNITS if seconds >= 1.5 * unit[0]), _UNITS[-1])
    count = round(seconds / length) if seconds >= 1.5 else float(f"{seconds:.1g}")
    return name if count == 1 else f"{count:,g} {name}s"
