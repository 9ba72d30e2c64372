"""A request body on its way from the client to the origin."""

import asyncio
from collections import deque
from collections.abc import Callable

_HIGH_WATER = 256 * 1024


class Upload:
    """A bounded pipe. `on_change` lets the connection pause and resume its reading."""

    def __init__(self, on_change: Callable[[], None], chunked: bool, tunnel: bool = False) -> None:
        self.chunked, self.tunnel = chunked, tunnel
        """Whether its length is unknown, and whether it is the client's side of a WebSocket."""
        self.complete = False
        self.wanted = False
        """Whether the reader is waiting for the client."""
        self._pieces: deque[bytes] = deque()
        self._size = 0
        self._arrived = asyncio.Event()
        self._on_change = on_change

    @property
    def full(self) -> bool:
        return self._size > _HIGH_WATER

    def feed(self, piece: bytes) -> None:
        self._pieces.append(piece)
        self._size += len(piece) + 64  # a flood of tiny chunks fills it too
        self._arrived.set()

    def finish(self) -> None:
        self.complete = True
        self._arrived.set()

    async def peek(self, limit: int) -> bytes | None:
        """The whole body, which stays to be read; None if it is larger than that."""
        while not (self.complete or self.full or sum(map(len, self._pieces)) > limit):
            self.wanted = True
            self._arrived.clear()
            self._on_change()
            await self._arrived.wait()
        self.wanted, body = False, b"".join(self._pieces)
        return body if self.complete and len(body) <= limit else None

    async def read(self) -> bytes:
        """What has arrived; empty at the end."""
        while not (self._pieces or self.complete):
            self.wanted = True
            self._arrived.clear()
            self._on_change()
            await self._arrived.wait()
        self.wanted = False
        return self.take()

    def take(self) -> bytes:
        """What has arrived, without waiting."""
        data = b"".join(self._pieces)
        self._pieces.clear()
        self._size = 0
        self._on_change()
        return data
