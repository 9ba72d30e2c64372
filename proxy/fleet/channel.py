"""Calls between a supervisor and one of its workers, over a socket pair."""

import asyncio
import contextlib
import inspect
import logging
import socket
from collections.abc import Callable, Mapping
from itertools import count
from typing import Any

import msgspec

from freshcache.errors import InputError

from ..pacing import Tasks

log = logging.getLogger("freshcache")
_CONGESTED = 16 * 2**20
_Frame = tuple[str, int, list[Any]]
"""A method's name, or "result" or "error"; the call's number, 0 if no answer is wanted; the arguments."""


class Closed(Exception):
    """The other process has gone."""


class Channel:
    def __init__(self, methods: Mapping[str, Callable[..., Any]]) -> None:
        self._methods = methods
        self._numbers = count(1)
        self._calls: dict[int, asyncio.Future[Any]] = {}
        self._tasks = Tasks()
        self.closed = asyncio.Event()

    async def open(self, sock: socket.socket) -> None:
        reader, self._writer = await asyncio.open_unix_connection(sock=sock)
        self._tasks.spawn(self._read(reader))

    @property
    def congested(self) -> bool:
        return self._writer.transport.get_write_buffer_size() > _CONGESTED

    def _send(self, *frame: object) -> None:
        if not self._writer.is_closing():
            data = msgspec.msgpack.encode(frame, enc_hook=str)
            self._writer.write(len(data).to_bytes(4, "big") + data)

    def tell(self, method: str, *arguments: object) -> None:
        self._send(method, 0, arguments)

    async def call(self, method: str, *arguments: object) -> Any:
        """Raises Closed, or InputError if the other side did."""
        if self.closed.is_set():
            raise Closed
        number = next(self._numbers)
        answer = self._calls[number] = asyncio.get_running_loop().create_future()
        self._send(method, number, arguments)
        try:
            return await answer
        finally:
            del self._calls[number]

    async def _read(self, reader: asyncio.StreamReader) -> None:
        decoder = msgspec.msgpack.Decoder(_Frame)
        try:
            with contextlib.suppress(EOFError, OSError):
                for number in count():
                    size = int.from_bytes(await reader.readexactly(4), "big")
                    self._dispatch(*decoder.decode(await reader.readexactly(size)))
                    if number % 20 == 0:
                        await asyncio.sleep(0)
        finally:
            self.closed.set()
            self._writer.close()
            for answer in self._calls.values():
                if not answer.done():
                    answer.set_exception(Closed())

    def _dispatch(self, method: str, number: int, arguments: list[Any]) -> None:
        if method not in ("result", "error"):
            self._tasks.spawn(self._answer(method, number, arguments))  # tasks start in order
        elif (answer := self._calls.get(number)) and not answer.done():
            if method == "result":
                answer.set_result(arguments[0])
            else:
                answer.set_exception(InputError(arguments[0]))

    async def _answer(self, method: str, number: int, arguments: list[Any]) -> None:
        try:
            result = self._methods[method](*arguments)
            frame = "result", number, [await result if inspect.isawaitable(result) else result]
        except Exception as error:
            if not isinstance(error, InputError | Closed):
                log.exception("internal error")
            frame = "error", number, [str(error)]
        if number:
            self._send(*frame)

    async def close(self) -> None:
        await self._tasks.cancel()
