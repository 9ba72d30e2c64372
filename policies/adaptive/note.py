"""What `adaptive` remembers of a stored item.

Its note is its arrival: how full a cache would be with all that was stored before it. Only an
item that has been notified or is on a timer pays for more.
"""

from dataclasses import dataclass

from freshcache import Item


@dataclass(slots=True)
class Bet:
    arrival: float
    update: tuple[float, int] | None = None
    """The latest notified update, as the copy's confirmation time and how far behind it fell."""
    updated_at: float = 0.0
    situation: int | None = None
    """How things stood then, until it is known whether a request came before the next update."""
    timer: tuple[float, float, int] | None = None
    """The time that its last timed check was to serve, and how things stood, until a request comes."""


def arrival(item: Item) -> float:
    return float(item.note.arrival if isinstance(item.note, Bet) else item.note)


def bet_on(item: Item) -> Bet:
    bet = item.note = item.note if isinstance(item.note, Bet) else Bet(item.note)
    return bet
