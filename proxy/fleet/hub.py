"""Joins the caches of one host to each other, and through one more bus to other hosts."""

import asyncio
import secrets

from ..cache.events import Event
from ..cache.invalidation import Receipt
from .bus import Bus, Subscriber
from .messages import Position


class Hub:
    """To the bus upstream it is one subscriber. Without one, it orders the events itself."""

    def __init__(self, upstream: Bus | None = None) -> None:
        self.upstream = upstream
        self.subscribers: list[Subscriber] = []
        self.position: Position = (0 if upstream else secrets.randbits(62), 0)

    def join(self, subscriber: Subscriber) -> None:
        self.subscribers.append(subscriber)
        if self.upstream is None:
            subscriber.on_sync(self.position, gap=False)

    async def publish(self, event: Event) -> Receipt:
        if self.upstream:
            return await self.upstream.publish(event)
        self.position = self.position[0], self.position[1] + 1
        return Receipt(await self.on_event(event, self.position))

    def relay(self, sender: Subscriber | None, data: bytes) -> None:
        if self.upstream:
            self.upstream.broadcast(data)
        for subscriber in self.subscribers:
            if subscriber is not sender:
                subscriber.on_message(data)

    async def leads(self, subscriber: Subscriber) -> bool:
        first = self.subscribers[:1] == [subscriber]
        return first and (self.upstream is None or await self.upstream.leads())

    async def on_event(self, event: Event, position: Position | None) -> int:
        return sum(
            await asyncio.gather(*(each.on_event(event, position) for each in self.subscribers))
        )

    def on_message(self, data: bytes) -> None:
        for subscriber in self.subscribers:
            subscriber.on_message(data)

    def on_sync(self, position: Position, gap: bool) -> None:
        for subscriber in self.subscribers:
            subscriber.on_sync(position, gap)


class HubPort:
    """The bus of a cache in the hub's own process."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub

    async def start(self, subscriber: Subscriber) -> None:
        self._subscriber = subscriber
        self._hub.join(subscriber)

    async def publish(self, event: Event) -> Receipt:
        return await self._hub.publish(event)

    def broadcast(self, data: bytes) -> None:
        self._hub.relay(self._subscriber, data)

    async def leads(self) -> bool:
        return await self._hub.leads(self._subscriber)

    async def stop(self) -> None:
        self._hub.subscribers.remove(self._subscriber)
