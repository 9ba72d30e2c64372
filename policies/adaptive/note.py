"""What `adaptive` remembers of one stored item."""

from dataclasses import dataclass

from freshcache import Item


@dataclass(slots=True)
class Note:
    arrival: float
    """How full a cache would be with all that was stored before it."""
    update: tuple[float, int] | None = None
    """The latest notified update, as the copy's confirmation time and how far behind it fell."""
    updated_at: float = 0.0
    bet: int | None = None
    """The situation at that update, until it is known whether a request came before the next."""


def note_of(item: Item) -> Note:
    note: Note = item.note
    return note
