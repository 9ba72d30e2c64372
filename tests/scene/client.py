"""A client that sends exactly what it is told, and reads replies with h11: not the proxy's parser."""

import asyncio
from dataclasses import dataclass

import h11


def encode(lines):
    return b"".join((x if isinstance(x, bytes) else x.encode("latin-1")) + b"\r\n" for x in lines)


@dataclass
class Message:
    lines: list
    body: bytes = b""

    def all(self, name):
        return [v.decode("latin-1") for n, v in self.lines if n.decode().lower() == name.lower()]

    def __getitem__(self, name):
        return ", ".join(self.all(name)) if self.all(name) else None

    @property
    def text(self):
        return self.body.decode()


@dataclass
class Response(Message):
    status: int = 0
    complete: bool = False

    @property
    def hit(self):
        return "freshcache; hit" in self["Cache-Status"]


class Client:
    @classmethod
    async def open(cls, port, **options):
        self = cls()
        self.reader, self.writer = await asyncio.open_connection("127.0.0.1", port, **options)
        self.leftover = b""
        return self

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        self.writer.transport.abort()

    def send(self, method, target, *headers, body=None):
        lines = [f"{method} {target} HTTP/1.1", *headers]
        if not any(str(line).lower().startswith("host:") for line in headers):
            lines.append("Host: site.test")
        if body is not None:
            lines.append(f"Content-Length: {len(body)}")
        self.writer.write(encode([*lines, ""]) + (body or b""))

    async def request(self, method, target, *headers, body=None):
        self.send(method, target, *headers, body=body)
        return await self.response(method)

    async def _event(self):
        while (event := self.parser.next_event()) is h11.NEED_DATA:
            self.parser.receive_data(await self.reader.read(1 << 16))
        return event

    async def head(self, method="GET"):
        self.parser = h11.Connection(h11.CLIENT, max_incomplete_event_size=1 << 21)
        self.parser.send(h11.Request(method=method, target="/", headers=[("Host", "x")]))
        self.parser.send(h11.EndOfMessage())
        if self.leftover:
            self.parser.receive_data(self.leftover)
        while isinstance(event := await self._event(), h11.InformationalResponse):
            pass
        return Response(event.headers.raw_items(), status=event.status_code)

    async def piece(self):
        """The next piece of the body; empty at its end."""
        event = await self._event()
        if isinstance(event, h11.Data):
            return bytes(event.data)
        self.leftover = self.parser.trailing_data[0]
        return b""

    async def response(self, method="GET", head=None):
        response, pieces = head or await self.head(method), []
        try:
            while piece := await self.piece():
                pieces.append(piece)
            response.complete = True
        except (h11.RemoteProtocolError, ConnectionResetError):
            pass
        response.body = b"".join(pieces)
        return response
