"""One connection to Redis or Valkey on which every wait has a deadline."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from redis import RedisError
from redis.asyncio import ConnectionPool

from freshcache.errors import InputError

FAILURES = (RedisError, OSError, EOFError)
_RETRY = 0.2


class Link:
    """redis-py's connection without its client, whose silent retries would hide a lost bus."""

    def __init__(self, url: str, timeout: float) -> None:
        try:
            pool = ConnectionPool.from_url(url, protocol=2, socket_timeout=None)
            self._connection: Any = pool.make_connection()  # type: ignore[no-untyped-call]
        except (ValueError, TypeError, RedisError) as error:
            raise InputError(
                f"bus: the URL's options are not valid ({type(error).__name__})"
            ) from None
        self.database = pool.connection_kwargs.get("db", 0)
        self._timeout = timeout

    async def send(self, *commands: Sequence[Any]) -> None:
        async with asyncio.timeout(self._timeout):
            await self._connection.send_packed_command(self._connection.pack_commands(commands))

    async def receive(self) -> Any:
        async with asyncio.timeout(self._timeout):
            return await self._connection.read_response()

    async def call(self, *command: Any) -> Any:
        await self.send(command)
        return await self.receive()

    async def keep_running(
        self,
        job: Callable[[], Awaitable[None]],
        on_failure: Callable[[Exception], None] = lambda _: None,
    ) -> None:
        """Run a job that uses this link, and start it anew on a new connection whenever that fails."""
        while True:
            try:
                await job()
            except FAILURES as error:
                on_failure(error)
            finally:
                await self.close()
            await asyncio.sleep(_RETRY)

    async def close(self) -> None:
        await self._connection.disconnect(nowait=True)
