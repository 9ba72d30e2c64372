"""WebSocket pass-through. After the handshake the bytes are copied, never read."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable

from ..rules.fields import Headers, Pair, serialize
from ..rules.forwarding import VIA
from .origin import Origin, OriginError, failure
from .upload import Upload

_PIECE = 64 * 1024


class Tunnel:
    """A connection to the origin of its own, on which the handshake has been answered."""

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, head: bytes
    ) -> None:
        self._reader, self._writer = reader, writer
        self._status_line, *lines = head.removesuffix(b"\r\n\r\n").split(b"\r\n")
        self.status = int(self._status_line.split()[1])
        self._headers = Headers((n, v.strip()) for n, _, v in (x.partition(b":") for x in lines))

    @classmethod
    async def open(cls, origin: Origin, target: bytes, pairs: list[Pair]) -> "Tunnel":
        context = origin.context if origin.url.scheme == "https" else None
        upgrade = [(b"Connection", b"Upgrade"), (b"Upgrade", b"websocket")]
        with contextlib.ExitStack() as unless_opened:
            try:
                async with asyncio.timeout(origin.limits.origin_timeout):
                    reader, writer = await asyncio.open_connection(
                        origin.url.host, origin.url.port, ssl=context
                    )
                    unless_opened.callback(writer.close)
                    writer.write(
                        b"GET %b HTTP/1.1\r\n%b\r\n" % (target, serialize(pairs + upgrade))
                    )
                    tunnel = cls(reader, writer, await reader.readuntil(b"\r\n\r\n"))
            except OSError as error:
                raise failure(error) from None
            except (EOFError, asyncio.LimitOverrunError, ValueError, IndexError):
                raise OriginError("bad-reply", "no valid answer to a WebSocket handshake") from None
            unless_opened.pop_all()
        return tunnel

    async def run(self, client: Upload, send: Callable[[bytes], Awaitable[None]]) -> None:
        """Pass the answer on, and after a 101 copy both ways until the origin ends.

        After any other answer the client's bytes go nowhere: the origin would read them as a
        request that no rule of ours has seen.
        """
        pairs = [*self._headers.pairs, VIA, (b"Cache-Status", b"freshcache; fwd=bypass")]
        upstream = None
        try:
            if self.status == 101:
                upstream = asyncio.create_task(self._copy_up(client))
            else:
                pairs = [
                    *Headers(pairs).without({b"connection", b"keep-alive"}),
                    (b"Connection", b"close"),
                ]
            await send(b"%b\r\n%b\r\n" % (self._status_line, serialize(pairs)))
            with contextlib.suppress(OSError):
                if upstream is None and self._writer.can_write_eof():
                    self._writer.write_eof()
                while piece := await asyncio.wait_for(
                    self._reader.read(_PIECE), None if upstream else 2
                ):
                    await send(piece)
        finally:
            if upstream is not None:
                upstream.cancel()
            self._writer.close()

    async def _copy_up(self, client: Upload) -> None:
        with contextlib.suppress(OSError, RuntimeError):
            while piece := await client.read():
                self._writer.write(piece)
                await self._writer.drain()
        self._writer.close()
