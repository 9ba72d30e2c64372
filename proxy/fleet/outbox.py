"""Sends one cache's messages to the others."""

import asyncio

from freshcache import Plan
from freshcache.engine.scope import Scope

from . import messages, plans
from .bus import Bus


class Outbox:
    def __init__(self, bus: Bus, name: str) -> None:
        self.bus, self.name = bus, name
        self.bytes_sent = 0

    def send(self, message: messages.Message) -> None:
        data = messages.encode(message)
        self.bytes_sent += len(data)
        self.bus.broadcast(data)

    async def announce(self, scope: Scope, plan: Plan, caches: tuple[str, ...]) -> None:
        if len(caches) > 1:
            self.send(await asyncio.to_thread(plans.to_message, self.name, scope, plan, caches))
