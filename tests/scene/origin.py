"""An origin that sends exactly the bytes that a test gives it."""

import asyncio
import contextlib
import inspect
from dataclasses import dataclass

import h11

from .client import Message, encode


def head(*headers, status=200):
    return encode([f"HTTP/1.1 {status} Status", *headers, ""])


def reply(body="", *headers, status=200):
    body = body if isinstance(body, bytes) else body.encode()
    length = [] if status in (204, 304) else [f"Content-Length: {len(body)}"]
    return head(*headers, *length, status=status) + body


def chunk(data):
    return b"%x\r\n%b\r\n" % (len(data), data)


@dataclass
class Seen(Message):
    method: str = ""
    target: str = ""
    number: int = 0
    on_connection: int = 0
    reader: object = None
    writer: object = None


class Origin:
    """`answer` is bytes, or a function of the request that returns, awaits or yields them.

    None closes the connection. While `gate` is clear, replies are made but held back.
    """

    def __init__(self, ssl=None):
        self.answer = lambda seen: reply(f"v{seen.number}", "Cache-Control: max-age=60")
        self.seen, self.ssl, self.tasks = [], ssl, set()
        self.gate = asyncio.Event()
        self.gate.set()
        self.open_now = self.most_open = 0

    async def __aenter__(self):
        self.server = await asyncio.start_server(
            self._serve, "127.0.0.1", 0, ssl=self.ssl, backlog=2048
        )
        self.port = self.server.sockets[0].getsockname()[1]
        self.url = f"{'https' if self.ssl else 'http'}://127.0.0.1:{self.port}"
        return self

    async def __aexit__(self, *_):
        self.server.close()
        for task in self.tasks:
            task.cancel()
        await asyncio.gather(*self.tasks)

    stop = __aexit__

    @property
    def count(self):
        return len(self.seen)

    async def _serve(self, reader, writer):
        self.tasks.add(asyncio.current_task())
        ends = OSError, RuntimeError, h11.RemoteProtocolError, asyncio.CancelledError
        with contextlib.suppress(*ends), contextlib.closing(writer):
            served = 0
            while seen := await self._read(reader):
                self.seen.append(seen)
                served += 1
                seen.number, seen.on_connection, seen.reader, seen.writer = (
                    self.count,
                    served,
                    reader,
                    writer,
                )
                if not await self._answer(seen, writer):
                    break
        self.tasks.discard(asyncio.current_task())

    async def _read(self, reader):
        parser, seen, pieces = h11.Connection(h11.SERVER), None, []
        while True:
            event = parser.next_event()
            if event is h11.NEED_DATA:
                # h11 takes only ASCII targets, so the test's other bytes are shown as escapes.
                data = await reader.read(1 << 16)
                if seen is None:
                    line, end, rest = data.partition(b"\r\n")
                    data = line.decode("ascii", "backslashreplace").encode() + end + rest
                parser.receive_data(data)
            elif isinstance(event, h11.Request):
                seen = Seen(
                    event.headers.raw_items(),
                    method=event.method.decode(),
                    target=event.target.decode(),
                )
            elif isinstance(event, h11.Data):
                pieces.append(event.data)
            elif isinstance(event, h11.EndOfMessage):
                seen.body = b"".join(pieces)
                return seen
            else:
                return None

    async def _answer(self, seen, writer):
        gate = self.gate
        self.open_now += 1
        self.most_open = max(self.most_open, self.open_now)
        try:
            answer = self.answer(seen) if callable(self.answer) else self.answer
            if inspect.isawaitable(answer):
                answer = await answer
            await gate.wait()
        finally:
            self.open_now -= 1
        if not inspect.isasyncgen(answer):
            writer.write(answer or b"")
            return answer is not None
        async for piece in answer:
            if piece is None:
                return False
            writer.write(piece)
            await writer.drain()
        return True
