"""The bus between hosts: a Stream for events, pub/sub for messages, and a key for the lease."""

import asyncio
import contextlib
import logging
import math
import secrets
import time
from collections import deque
from functools import partial
from itertools import islice
from typing import Any

from redis import ResponseError

from ..cache.events import Event
from ..cache.invalidation import Receipt
from ..pacing import Tasks
from . import messages, redis_url
from .bus import Subscriber
from .messages import Position
from .redis_link import FAILURES, Link, Server
from .redis_scripts import APPEND, LEASE
from .sentinels import Sentinels

log = logging.getLogger("freshcache")
_KEPT_EVENTS = 20_000
_OUTBOX = 10_000
_QUEUED_BYTES = 16 * 2**20
_BATCH = 200
_LEASE_MS = 3000
_REPEATED_SECONDS = 60


def _position(id: bytes) -> Position:
    epoch, _, number = id.partition(b"-")
    return int(epoch), int(number)


class RedisBus:
    def __init__(self, url: str, name: str, timeout: float) -> None:
        parsed = redis_url.parse(url)
        self._sentinels = Sentinels(parsed, timeout) if parsed.sentinels else None
        locate = self._sentinels.primary if self._sentinels else None
        self._reading, self._writing, self._hearing, self._telling, self._leasing = (
            Link(parsed.options, timeout, locate) for _ in range(5)
        )
        prefix = f"{name}:{parsed.options.get('db', 0)}"  # pub/sub ignores the database's number
        self._stream, self._channel, self._lease = (
            f"{prefix}:events",
            f"{prefix}:messages",
            f"{prefix}:planner",
        )
        self._timeout = timeout
        self._me = secrets.token_bytes(8)
        self._cursor: Position | None = None
        self._connected: bool | None = None
        self._tried = asyncio.Event()
        self._primary: Server | None = None
        self._recent: deque[tuple[float, Event]] = deque(maxlen=_OUTBOX // 2)
        self._refusal: Exception | None = None
        """Why the server will not take the first event in the outbox."""
        self._said_at: dict[str, float] = {}
        self._outbox: deque[tuple[Event, asyncio.Event]] = deque()
        self._queue: list[bytes] = []
        self._queued = 0
        self._has_events, self._has_messages = asyncio.Event(), asyncio.Event()
        self._tasks = Tasks()

    async def start(self, subscriber: Subscriber) -> None:
        """Returns after the first attempt to connect. The proxy serves whether or not it worked."""
        self._subscriber = subscriber
        if self._sentinels:
            await self._sentinels.start(self._tasks)
        for link, job, on_failure in (
            (self._reading, self._read, self._lost),
            (self._writing, self._write, self._not_written),
            (self._hearing, self._hear, partial(self._limited, "hear other nodes")),
            (self._telling, self._tell, partial(self._limited, "talk to other nodes")),
        ):
            self._tasks.spawn(link.keep_running(job, on_failure))
        await self._tried.wait()

    def _due(self, topic: str) -> bool:
        """Whether a lasting fault should be logged again."""
        if due := time.monotonic() - self._said_at.get(topic, -math.inf) >= 60:
            self._said_at[topic] = time.monotonic()
        return due

    def _lost(self, error: Exception) -> None:
        cause = self._reading.reason(error)
        if self._due(type(error).__name__) or self._connected is not False:
            log.error("no bus (%s); revalidating copies and keeping purges until it is back", cause)
        self._connected = False
        self._tried.set()

    def _not_written(self, error: Exception) -> None:
        if isinstance(error, ResponseError):
            self._refusal = error
            self._lost(error)

    def _limited(self, ability: str, error: Exception) -> None:
        """A refusal that leaves purges working."""
        if self._connected and isinstance(error, ResponseError) and self._due(ability):
            log.error(
                "the bus does not let this node %s (%s)", ability, self._reading.reason(error)
            )

    def _repeat_after_failover(self) -> None:
        """The old primary may have acknowledged events that the new one never got."""
        primary = self._sentinels.primary() if self._sentinels else None
        if primary != self._primary and self._recent:
            since = self._recent[-1][0] - _REPEATED_SECONDS
            self._outbox.extend(
                (event, asyncio.Event()) for at, event in self._recent if at > since
            )
            self._recent.clear()
            self._has_events.set()
        self._primary = primary

    def _append(self, data: bytes) -> tuple[object, ...]:
        return "EVAL", APPEND, 1, self._stream, data, _KEPT_EVENTS

    async def _read(self) -> None:
        gap, block, probed_at = self._connected is not None, 0, -math.inf
        while True:
            if time.monotonic() - probed_at >= min(self._timeout / 4, 0.5):
                head = _position(await self._reading.call(*self._append(b"")))
                probed_at = time.monotonic()
                self._repeat_after_failover()
                if self._cursor is None or self._cursor > head:
                    self._cursor, gap = head, gap or self._cursor is not None
            if self._refusal:
                raise self._refusal.with_traceback(None)
            assert self._cursor is not None
            wait = ("BLOCK", block) if block else ()
            answer = await self._reading.call(
                "XREAD",
                "COUNT",
                _BATCH,
                *wait,
                "STREAMS",
                self._stream,
                "{}-{}".format(*self._cursor),
            )
            entries = answer[0][1] if answer else []
            for id, fields in entries:
                gap |= not self._deliver(_position(id), fields)
            await asyncio.sleep(0)  # the events begin to apply before the subscriber counts on them
            if len(entries) < _BATCH:
                self._subscriber.on_sync(self._cursor, gap)
                if self._connected is False:
                    log.info("the bus is back")
                self._connected, gap, block = (
                    True,
                    False,
                    max(1, int(min(self._timeout / 8, 0.25) * 1000)),
                )
                self._tried.set()

    def _deliver(self, position: Position, fields: list[Any]) -> bool:
        """Pass an entry on. False if it does not follow the last one, or cannot be read."""
        follows = self._cursor == (position[0], position[1] - 1)
        self._cursor = position
        try:
            event = messages.decode_event(fields[1]) if fields[1] else Event("notify")
        except (ValueError, IndexError) as error:
            log.warning(
                "cannot read an event on the bus, so every copy will be revalidated: %a", error
            )
            return False
        self._tasks.spawn(self._subscriber.on_event(event, position))
        return follows

    async def publish(self, event: Event) -> Receipt:
        if len(self._outbox) >= _OUTBOX:
            # Too many to keep, so one event that covers them all takes their place.
            purges = any(each.kind in ("purge", "write") for each, _ in self._outbox)
            self._outbox = deque(
                [(Event("purge" if purges else "soft", prefixes=[(b"", b"/")]), asyncio.Event())]
            )
        # It is under way here before it leaves, so that its echo finds it applied.
        applying = self._tasks.spawn(self._subscriber.on_event(event, None))
        self._outbox.append((event, sent := asyncio.Event()))
        self._has_events.set()
        matched = await asyncio.shield(applying)
        # A "write" comes from a visitor's request, which has no use for the receipt.
        deadline = time.monotonic() + (0 if event.kind == "write" else self._timeout)
        while self._connected and not sent.is_set() and time.monotonic() < deadline:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(sent.wait(), 0.05)
        return Receipt(matched, sent.is_set())

    async def _write(self) -> None:
        while True:
            while outbox := self._outbox:
                batch = list(islice(outbox, _BATCH))
                await self._writing.send(
                    *(self._append(messages.encode(event)) for event, _ in batch)
                )
                for event, sent in batch:
                    await self._writing.receive()
                    outbox.popleft()  # only now: a repeat is harmless, and a loss is not
                    sent.set()
                    self._refusal = None
                    if self._sentinels:
                        self._recent.append((time.monotonic(), event))
            self._has_events.clear()
            await self._has_events.wait()

    def broadcast(self, data: bytes) -> None:
        if self._connected and self._queued < _QUEUED_BYTES:
            self._queue.append(self._me + data)
            self._queued += len(data)
            self._has_messages.set()

    async def _tell(self) -> None:
        while True:
            await self._has_messages.wait()
            self._has_messages.clear()
            batch, self._queue, self._queued = self._queue, [], 0
            await self._telling.send(*(("PUBLISH", self._channel, data) for data in batch))
            for _ in batch:
                await self._telling.receive()

    async def _hear(self) -> None:
        # Our own heartbeats come back on this connection, so silence means that it is dead.
        await self._hearing.call("SUBSCRIBE", self._channel)
        while True:
            for _ in range(20):
                data = (await self._hearing.receive())[2]
                if not data.startswith(self._me):
                    self._subscriber.on_message(data[len(self._me) :])
            await asyncio.sleep(0)

    async def leads(self) -> bool:
        try:
            return bool(
                self._connected
                and await self._leasing.call("EVAL", LEASE, 1, self._lease, self._me, _LEASE_MS)
            )
        except FAILURES as error:
            self._limited("plan", error)
            await self._leasing.close()
            return False

    async def stop(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._timeout if self._connected else 0):
                while self._outbox or self._queue:
                    await asyncio.sleep(0.005)
        if self._outbox:
            log.error(
                "%d purges or notifications never reached the bus; repeat them", len(self._outbox)
            )
        await self._tasks.cancel()
        await self._leasing.close()
