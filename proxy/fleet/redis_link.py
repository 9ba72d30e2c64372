"""One connection to Redis or Valkey on which every wait has a deadline."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from redis import RedisError
from redis.exceptions import AskError, ClusterDownError, MovedError

from ..collector import drop_traceback
from .redis_url import connection

FAILURES = (RedisError, OSError, EOFError)
Server = tuple[str, int]
_RETRY = 0.2


class Link:
    """redis-py's connection without its client, whose silent retries would hide a lost bus.

    With `locate`, it talks only to the server which that names, and fails when that changes.
    """

    def __init__(
        self, options: dict[str, Any], timeout: float, locate: Callable[[], Server] | None = None
    ) -> None:
        self._connection = connection(options)
        self._password = options.get("password")
        self._timeout, self._locate = timeout, locate

    def _follow(self) -> None:
        current = self._connection
        if self._locate and (server := self._locate()) != (current.host, current.port):
            if current.is_connected:
                raise ConnectionError("the Sentinels name a new primary, {}:{}".format(*server))
            current.host, current.port = server

    async def send(self, *commands: Sequence[Any]) -> None:
        self._follow()
        async with asyncio.timeout(self._timeout):
            await self._connection.send_packed_command(self._connection.pack_commands(commands))

    async def receive(self) -> Any:
        self._follow()
        async with asyncio.timeout(self._timeout):
            return await self._connection.read_response()

    async def call(self, *command: Any) -> Any:
        await self.send(command)
        return await self.receive()

    def reason(self, error: Exception) -> str:
        """The cause of a failure, fit for a log."""
        if isinstance(error, TimeoutError):
            return "it does not answer"
        if isinstance(error, AskError | MovedError | ClusterDownError) or "cluster mode" in str(
            error
        ):
            return "Redis Cluster is not supported; use one primary, with Sentinel for failover"
        # A server quotes the arguments of a command that it does not know, even those of AUTH.
        text = str(error).partition(", with args")[0]
        if self._password:
            text = text.replace(self._password, "***")
        return ascii(text)[1:-1] or type(error).__name__

    async def keep_running(
        self, job: Callable[[], Awaitable[None]], on_failure: Callable[[Exception], None]
    ) -> None:
        """Run a job that uses this link, and start it anew on a new connection whenever that fails."""
        while True:
            try:
                await job()
            except Exception as error:  # a reply of any shape may come, and none may end the job
                on_failure(error)
                drop_traceback(error)
            finally:
                await self.close()
            await asyncio.sleep(_RETRY)

    async def close(self) -> None:
        await self._connection.disconnect(nowait=True)
