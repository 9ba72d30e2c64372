"""The one interface through which caches are joined, on one host or on many."""

from typing import Protocol

from ..cache.events import Event
from ..cache.invalidation import Receipt
from .messages import Position


class Subscriber(Protocol):
    async def on_event(self, event: Event, position: Position | None) -> int:
        """Apply an event and return the copies that it matched.

        One that was published on this host comes twice: at once without a position, then with it.
        """

    def on_message(self, data: bytes) -> None: ...

    def on_sync(self, position: Position, gap: bool) -> None:
        """All events up to `position` have come; with `gap`, some before it may have been lost."""


class Bus(Protocol):
    """Events are ordered, and a loss is noticed. Messages are best effort."""

    async def start(self, subscriber: Subscriber) -> None: ...

    async def publish(self, event: Event) -> Receipt:
        """Returns once every cache on this host has applied the event."""

    def broadcast(self, data: bytes) -> None:
        """Send a message to the other caches. The sender may get it too."""

    async def leads(self) -> bool:
        """Take or renew the lease on planning."""

    async def stop(self) -> None: ...
