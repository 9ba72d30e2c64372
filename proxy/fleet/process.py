"""A worker process. Arguments: the descriptors of its channel and of its listening socket."""

import asyncio
import contextlib
import signal
import socket
import sys
from typing import Any

import msgspec
import uvloop

from freshcache.cli import start_logging
from freshcache.config.load import Draft, keep_fixed

from .. import collector
from ..admin import queries
from ..cache.events import Event
from ..cache.invalidation import Receipt
from ..output import log_from_thread
from ..pacing import steady_clock
from ..state.folder import Condition
from ..worker import Worker
from .bus import Subscriber
from .channel import Channel, Closed


class Process:
    """To its cache it is the bus. To the supervisor it is the methods on its channel."""

    def __init__(self, listening: socket.socket) -> None:
        self._listening = listening
        self._joined, self._running = asyncio.Event(), asyncio.Event()
        self.worker: Worker | None = None
        self.channel = Channel(
            {
                "begin": self._begin,
                "event": self._event,
                "message": self._message,
                "sync": self._sync,
                "reload": self._reload,
                "query": self._query,
            }
        )

    async def _begin(
        self, first: Any, latest: Any, name: str, number: int, state: Condition
    ) -> None:
        settings = keep_fixed(Draft(*latest).resolve(), Draft(*first).resolve().config)[0]
        worker = Worker(settings, steady_clock(), self, name, state, number)
        await worker.start(self._listening)
        self.worker = worker
        self._running.set()

    async def _started(self) -> Worker:
        await self._running.wait()
        assert self.worker is not None
        return self.worker

    async def _event(self, event: Any, position: list[int] | None) -> int:
        await self._joined.wait()
        return await self._subscriber.on_event(
            msgspec.convert(event, Event), (position[0], position[1]) if position else None
        )

    def _message(self, data: bytes) -> None:
        if self._joined.is_set():
            self._subscriber.on_message(data)

    async def _sync(self, position: list[int], gap: bool) -> None:
        await self._joined.wait()
        self._subscriber.on_sync((position[0], position[1]), gap)

    async def _reload(self, draft: Any) -> None:
        worker = await self._started()
        settings = await asyncio.to_thread(Draft(*draft).resolve)
        await worker.reload(keep_fixed(settings, worker.cache.config)[0])

    async def _query(self, name: str, *arguments: Any) -> Any:
        return await queries.answer(await self._started(), name, *arguments)

    async def start(self, subscriber: Subscriber) -> None:
        self._subscriber = subscriber
        self._joined.set()

    async def publish(self, event: Event) -> Receipt:
        try:
            return msgspec.convert(await self.channel.call("publish", event), Receipt)
        except Closed:  # the supervisor has gone, and every worker is stopping
            return Receipt(await self._subscriber.on_event(event, None), delivered=False)

    def broadcast(self, data: bytes) -> None:
        if not self.channel.closed.is_set() and not self.channel.congested:
            self.channel.tell("broadcast", data)

    async def leads(self) -> bool:
        with contextlib.suppress(Closed):
            return bool(await self.channel.call("leads"))
        return False

    async def stop(self) -> None:
        """The channel stays open until the process ends."""


async def _main(channel: socket.socket, listening: socket.socket) -> None:
    process = Process(listening)
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, (stop := asyncio.Event()).set)
    await process.channel.open(channel)
    with collector.managed():
        ends = [asyncio.ensure_future(event.wait()) for event in (stop, process.channel.closed)]
        await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
        if process.worker:
            await process.worker.stop()
    await process.channel.close()


def main() -> None:
    start_logging()
    log_from_thread()
    uvloop.run(_main(*(socket.socket(fileno=int(argument)) for argument in sys.argv[1:])))
