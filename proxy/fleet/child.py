"""A worker process as its supervisor sees it."""

import asyncio
import contextlib
import socket
import sys
import time
from typing import Any

import msgspec

from ..admin.samples import Sample
from ..cache.events import Event
from .channel import Channel, Closed
from .hub import Hub
from .messages import Position

# SIGINT and SIGHUP are for the supervisor, and are ignored before the slow imports begin.
_WORKER = (
    "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "signal.signal(signal.SIGHUP, signal.SIG_IGN); "
    f"from {__package__}.process import main; main()"
)


class Child:
    """A subscriber of the hub."""

    def __init__(self, hub: Hub) -> None:
        self.running = False
        self.answered_at = time.monotonic()
        self.samples: list[Sample] = []
        self.channel = Channel(
            {
                "publish": lambda event: hub.publish(msgspec.convert(event, Event)),
                "broadcast": lambda data: hub.relay(self, data),
                "leads": lambda: hub.leads(self),
            }
        )

    async def spawn(self, listening: socket.socket) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            descriptors = theirs.fileno(), listening.fileno()
            self.process = await asyncio.create_subprocess_exec(
                sys.executable,
                "-P",
                "-c",
                _WORKER,
                *map(str, descriptors),
                pass_fds=descriptors,
                start_new_session=True,  # a signal to the whole group is for the supervisor
            )
        await self.channel.open(ours)

    async def on_event(self, event: Event, position: Position | None) -> int:
        """Waits for the worker's answer or its end. A worker that hangs is ended."""
        try:
            return int(await self.channel.call("event", event, position))
        except Closed:
            await self.process.wait()
            return 0

    def on_message(self, data: bytes) -> None:
        if not self.channel.closed.is_set() and not self.channel.congested:
            self.channel.tell("message", data)

    def on_sync(self, position: Position, gap: bool) -> None:
        self.channel.tell("sync", position, gap)

    async def query(self, name: str, *arguments: object) -> Any:
        """None if the worker does not answer soon."""
        with contextlib.suppress(Closed, TimeoutError):
            answer = await asyncio.wait_for(self.channel.call("query", name, *arguments), 2)
            self.answered_at = time.monotonic()
            return answer
        return None

    async def read_samples(self) -> None:
        if self.running and (samples := await self.query("samples")) is not None:
            self.samples = msgspec.convert(samples, list[Sample])

    def end(self, gently: bool) -> None:
        with contextlib.suppress(ProcessLookupError):
            (self.process.terminate if gently else self.process.kill)()
