"""Judges a route's feed of notifications or purges by what the origin's replies reveal."""

from dataclasses import dataclass

_KEEP = 0.98
"""Old evidence fades by this factor with each change that is found."""
_BROKEN_ABOVE = 0.2
_MOST_BEFORE = 4.0
"""Changes that were missed before the first purge proved right count up to this many: the site
may have begun to purge since."""
_PRECISE = 0.8


@dataclass(slots=True)
class Feed:
    notifications: int = 0
    proven_purges: int = 0
    """Purges after which the content had changed."""
    missed_total: int = 0
    announced: float = 0.0
    missed: float = 0.0
    streak: int = 0
    """Changes missed since the last announcement."""
    _precision: float = 0.0

    @property
    def exists(self) -> bool:
        return bool(self.notifications or self.proven_purges)

    @property
    def by_purges(self) -> bool:
        """Whether it is mostly purges that announce the changes."""
        return self.proven_purges > self.notifications

    @property
    def missed_share(self) -> float:
        """The share of the changes that were found and had not been announced."""
        return 1.0 if self.streak >= 5 else self.missed / (self.missed + self.announced + 1)

    @property
    def unannounced(self) -> float:
        """The share of updates to expect without an announcement. Trust has to be earned."""
        return self.missed_share if self.exists else 1.0

    @property
    def unpurged(self) -> float:
        """The share of updates to expect without a purge."""
        return self.missed_share if self.by_purges else 1.0

    @property
    def healthy(self) -> bool:
        return self.unannounced <= _BROKEN_ABOVE

    def heard(self) -> None:
        """A notification came."""
        if not self.exists:
            self.missed = 0.0
        self.notifications += 1
        self.streak = 0

    def judge_purges(self, count: int, changed: bool) -> int:
        """A key was purged so many times between two replies. Returns the updates that this means.

        That is one at most, unless this route's lone purges have nearly all proved right.
        """
        if count == 1 or not changed:
            self._precision += (changed - self._precision) * 0.1
        if not changed:
            return 0
        self.proven_purges += 1
        self.streak = 0
        return 1 + round((count - 1) * self._precision * (self._precision > _PRECISE))

    def found(self, announced: int, missed: int) -> None:
        """A reply showed these updates."""
        total = announced + missed
        self.announced = self.announced * _KEEP + announced / total
        self.missed = self.missed * _KEEP + missed / total
        self.streak += not announced
        if self.exists:
            self.missed_total += missed
        else:
            self.missed = min(self.missed, _MOST_BEFORE)
