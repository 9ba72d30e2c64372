"""Judges a route's notification feed by what the origin's replies reveal."""

from dataclasses import dataclass

_KEEP = 0.98
"""Old evidence fades by this factor with each change that is found."""
_BROKEN_ABOVE = 0.2


@dataclass(slots=True)
class Feed:
    notifications: int = 0
    missed_total: int = 0
    announced: float = 0.0
    missed: float = 0.0
    streak: int = 0
    """Changes missed since the last notification."""

    @property
    def unannounced(self) -> float:
        """The share of updates that come without a notification. Trust has to be earned."""
        if not self.notifications or self.streak >= 5:
            return 1.0
        return self.missed / (self.missed + self.announced + 1)

    @property
    def healthy(self) -> bool:
        return self.unannounced <= _BROKEN_ABOVE

    def heard(self) -> None:
        """A notification came."""
        self.notifications += 1
        self.streak = 0

    def found(self, announced: int, missed: int) -> None:
        """A reply showed these updates."""
        if not self.notifications:
            return
        total = announced + missed
        self.announced = self.announced * _KEEP + announced / total
        self.missed = self.missed * _KEEP + missed / total
        self.missed_total += missed
        self.streak += not announced
