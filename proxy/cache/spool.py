"""A body that arrives once and is read by several clients, each at its own pace."""

import asyncio

_WINDOW = 512 * 1024


class Cursor:
    """One client's place in a spool."""

    __slots__ = ("index", "offset")

    def __init__(self) -> None:
        self.index = self.offset = 0


class Spool:
    """Keeps every piece while the body may yet be stored. After `let_go` it keeps only what
    some reader still needs, and the slowest reader sets the origin's pace."""

    def __init__(self) -> None:
        self.size = 0
        self.keeping = True
        self.ended = self.broken = False
        self.readers: set[Cursor] = set()
        self._pieces: dict[int, bytes] = {}
        self._count = self._dropped = 0
        self._grew = asyncio.Event()
        self._moved = asyncio.Event()

    def attach(self) -> Cursor:
        assert self.keeping
        self.readers.add(cursor := Cursor())
        return cursor

    def detach(self, cursor: Cursor) -> None:
        self.readers.discard(cursor)
        self._moved.set()

    def append(self, piece: bytes) -> None:
        self._pieces[self._count] = piece
        self._count += 1
        self.size += len(piece)
        self._grew.set()

    def end(self, broken: bool) -> None:
        self.ended, self.broken = True, broken
        self._grew.set()

    def whole(self) -> bytes:
        return b"".join(self._pieces.values())

    def let_go(self) -> None:
        self.keeping = False
        self._grew.set()

    async def reach(self, size: int) -> None:
        """Wait until it has ended, let go, or grown beyond that size."""
        while self.keeping and not self.ended and self.size <= size:
            self._grew.clear()
            await self._grew.wait()

    async def catch_up(self) -> None:
        """Wait until the slowest reader is near the end, dropping what all have read."""
        while self.readers:
            slowest = min(self.readers, key=lambda cursor: cursor.index)
            while self._dropped < slowest.index:
                del self._pieces[self._dropped]
                self._dropped += 1
            if self.size - slowest.offset <= _WINDOW:
                return
            self._moved.clear()
            await self._moved.wait()

    async def read(self, cursor: Cursor) -> bytes:
        """The next piece; empty at the end, after which `broken` tells how it ended."""
        while cursor.index == self._count:
            if self.ended:
                return b""
            self._grew.clear()
            await self._grew.wait()
        piece = self._pieces[cursor.index]
        cursor.index += 1
        cursor.offset += len(piece)
        self._moved.set()
        return piece
