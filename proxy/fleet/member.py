"""One cache as a member of a fleet: who else is there, their request counts, and who plans."""

import asyncio
import math
from collections import Counter
from itertools import islice

from freshcache.engine import planning

from ..cache.core import Cache
from ..cache.events import Event
from ..pacing import Tasks, paced
from ..planner import Planner
from . import messages, plans
from .messages import Counts, Heartbeat, Leave, Overheard, Planned, Position
from .outbox import Outbox
from .overhearing import Overhearing

_BEAT = 0.5
_GONE_AFTER = 3.0
_COUNTS_A_MESSAGE = 2000
_MOST_PENDING = 200_000
_FOLDS_A_SECOND = 30_000


class Member:
    def __init__(
        self, cache: Cache, outbox: Outbox, overhearing: Overhearing, planner: Planner
    ) -> None:
        self._cache, self._engine, self._planner = cache, cache.engine, planner
        self.outbox, self._bus, self._send, self.name = outbox, outbox.bus, outbox.send, outbox.name
        self.overhearing, self.ordering = overhearing, overhearing.ordering
        self.members: dict[str, tuple[Heartbeat, float]] = {}
        self.invalid_messages = 0
        self._heard: Counter[tuple[int, int]] = Counter()
        self._reported_at = self._beat_at = cache.clock()
        self._load, self._requests = 0.0, 0
        self._tasks = Tasks()

    async def start(self) -> None:
        await self._bus.start(self)
        await self.beat()
        self._tasks.repeat(self.beat, _BEAT)
        self._tasks.repeat(self.lease, _BEAT)
        self._tasks.repeat(self.exchange_counts, _BEAT)

    async def stop(self) -> None:
        await self._tasks.cancel()
        self._send(Leave(self.name))
        await self._bus.stop()

    async def on_event(self, event: Event, position: Position | None) -> int:
        return await self.ordering.on_event(event, position)

    def on_sync(self, position: Position, gap: bool) -> None:
        self.ordering.on_sync(position, gap)

    def on_message(self, data: bytes) -> None:
        now = self._cache.clock()
        try:
            match messages.decode(data):
                case Overheard() as message:
                    self.overhearing.hear(message)
                case Heartbeat() as message:
                    self.members[message.sender] = message, now
                case Leave() as message:
                    self.members.pop(message.sender, None)
                case Counts() as message if len(self._heard) < _MOST_PENDING:
                    for route, id, count in message.counts:
                        self._heard[route, id] += count
                case Planned() as message:
                    self._follow(message)
        except Exception as error:  # no message, however damaged, may end hearing
            self.invalid_messages += 1
            self._cache.backoff.warn("bus", now, f"dropped a message from the bus: {error!a}")

    async def beat(self) -> None:
        engine, now = self._engine, self._cache.clock()
        requests = sum(ledger.hits + ledger.misses for ledger in engine.ledgers.values())
        if (elapsed := now - self._beat_at) > 0:
            self._load += ((requests - self._requests) / elapsed - self._load) * -math.expm1(
                -elapsed / 10
            )
        self._requests, self._beat_at = requests, now
        mine = Heartbeat(
            self.name, self._load, engine.room.items, engine.room.size, self._planner.leading
        )
        self._send(mine)
        self.members = {name: m for name, m in self.members.items() if now - m[1] < _GONE_AFTER} | {
            self.name: (mine, now)
        }
        if engine.peers.set_loads({name: beat.load for name, (beat, _) in self.members.items()}):
            self._planner.replan()

    async def lease(self) -> None:
        self._planner.lead(await self._bus.leads())

    async def exchange_counts(self) -> None:
        engine, now = self._engine, self._cache.clock()
        if now - self._reported_at < max(1.0, engine.room.items / _FOLDS_A_SECOND):
            return
        self._reported_at = now
        await paced(planning.fold_all(engine))
        counts = iter(engine.report().items())
        while engine.peers.count > 1 and (part := list(islice(counts, _COUNTS_A_MESSAGE))):
            self._send(Counts(self.name, [(route, id, count) for (route, id), count in part]))
            await asyncio.sleep(0)
        heard, self._heard = self._heard, Counter()
        await paced(engine.heard_of(heard, now))

    def _follow(self, message: Planned) -> None:
        for scope in self._engine.scopes:
            if (scope.rules.name, scope.rules.policy.name) == (message.route, message.policy):
                self._tasks.spawn(
                    self._planner.adopt(scope, plans.from_message(message), message.caches)
                )
