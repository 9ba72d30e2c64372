"""What an application calls."""

import math
import os
import time
from collections.abc import Iterable
from typing import Self

from ..errors import InputError
from .admin import DEFAULT_ADDRESS, AdminPort
from .backlog import Field, Kind
from .exiting import close_at_exit
from .sender import Sender, Stats
from .targets import each_of, read_target, read_version

Names = str | Iterable[str]


class _Base:
    def __init__(
        self,
        admin: str | None = None,
        *,
        token: str | None = None,
        delay: float = 0.01,
        timeout: float = 2.0,
        request_timeout: float = 10.0,
        max_memory: int = 16 * 2**20,
    ) -> None:
        """Makes no connection and starts no thread. A setting that is wrong raises ValueError.

        Args:
            admin: The proxy's admin port, as a URL or HOST:PORT. By default `FRESHCACHE_ADMIN`,
                or else 127.0.0.1:8081.
            token: The proxy's `token`. By default `FRESHCACHE_TOKEN`.
            delay: Seconds for which changes are gathered into one request.
            timeout: The most seconds that `flush`, `close` and the process's exit wait.
            request_timeout: Seconds after which a request is given up, to be sent again.
            max_memory: Bytes for what waits. Beyond them the oldest goes, notifications first.
        """
        numbers = {
            "delay": delay,
            "timeout": timeout,
            "request_timeout": request_timeout,
            "max_memory": max_memory,
        }
        for name, value in numbers.items():
            unit = "bytes" if name == "max_memory" else "seconds"
            if not (isinstance(value, int | float) and 0 <= value < math.inf):
                raise InputError(f"{name}: {value!r} is not a number of {unit}")
            if not value and name in ("request_timeout", "max_memory"):
                raise InputError(f"{name}: must be above 0")
        self._port = AdminPort(
            admin or os.environ.get("FRESHCACHE_ADMIN") or DEFAULT_ADDRESS,
            os.environ.get("FRESHCACHE_TOKEN") if token is None else token,
        )
        self._timeout, self._limits = timeout, (delay, request_timeout, max_memory)
        self._senders: dict[int, Sender] = {}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._port.url!r})"

    def __getstate__(self) -> dict[str, object]:
        """A copy, such as one that is handed to another process, has only the settings."""
        return vars(self) | {"_senders": {}}

    @property
    def _sender(self) -> Sender:
        """This process's. A fork leaves the parent's without its thread, and perhaps locked.

        It is found by process id, since servers that fork in C skip `os.register_at_fork`.
        """
        if (sender := self._senders.get(pid := os.getpid())) is None:
            sender = self._senders.setdefault(pid, Sender(self._port, *self._limits))
            self._senders = {pid: sender}
            close_at_exit(sender, self._timeout)
        return sender

    @property
    def stats(self) -> Stats:
        """What has become of this process's changes so far."""
        return self._sender.stats

    def _seconds(self, timeout: float | None) -> float:
        return self._timeout if timeout is None else timeout

    def _add(
        self, kind: Kind, urls: Iterable[Names], tags: Names, prefixes: Names, version: int | None
    ) -> None:
        sender, counter = self._sender, read_version(version)
        if counter is None and version is not None:
            sender.complain("the version %.50r is no counter, so it is left out", version)
        groups: list[tuple[Field, object]] = [("urls", [u] if u is None else u) for u in urls]
        groups += [("tags", tags), ("prefixes", prefixes)]
        for field, group in groups:
            try:
                for given in each_of(group):
                    try:
                        target = read_target(field, given)
                    except ValueError as error:
                        sender.leave_out(error)
                    else:
                        sender.add(kind, target, counter if field == "urls" else None)
            except Exception as error:  # from the application's own iterator or `__str__`
                sender.leave_out(repr(error))


class Client(_Base):
    """Sends notifications and purges to a proxy, in batches, from a thread of its own.

    Make one for the whole program: threads and forked workers can share it. `notify` and `purge`
    return at once and never raise. Trouble is logged as `freshcache.client` and counted in `stats`.
    """

    def notify(
        self, *urls: Names, tags: Names = (), prefixes: Names = (), version: int | None = None
    ) -> None:
        """Report that content has changed. Call it after the change is committed.

        A path alone means every host. `version` is what the URLs now send in `X-Version`.
        """
        self._add("notify", urls, tags, prefixes, version)

    def purge(
        self, *urls: Names, tags: Names = (), prefixes: Names = (), soft: bool = False
    ) -> None:
        """Have stored responses removed, or with `soft` checked with the origin before use."""
        self._add("soft" if soft else "purge", urls, tags, prefixes, None)

    def flush(self, timeout: float | None = None) -> bool:
        """Send now, and return whether the proxy has acknowledged all since the last flush.

        It gives up at the first request that fails, or after `timeout` seconds. What it could not
        send is still tried in the background.
        """
        return self._sender.flush(self._seconds(timeout))

    def close(self, timeout: float | None = None) -> bool:
        """Like `flush`, but what could not be sent is dropped, as is all that comes later."""
        return self._sender.close(self._seconds(timeout))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(_Base):
    """`Client` for asyncio. It belongs to no event loop, and blocks none."""

    async def notify(
        self, *urls: Names, tags: Names = (), prefixes: Names = (), version: int | None = None
    ) -> None:
        """As `Client.notify`."""
        self._add("notify", urls, tags, prefixes, version)

    async def purge(
        self, *urls: Names, tags: Names = (), prefixes: Names = (), soft: bool = False
    ) -> None:
        """As `Client.purge`."""
        self._add("soft" if soft else "purge", urls, tags, prefixes, None)

    async def flush(self, timeout: float | None = None) -> bool:
        """As `Client.flush`."""
        import asyncio  # here, so that a program without an event loop does not load it

        # Looking now and then takes no thread from the loop's pool, however many tasks wait.
        sender, deadline = self._sender, time.monotonic() + self._seconds(timeout)
        flush, pause = sender.begin_flush(), 0.001
        while (complete := sender.outcome(flush, time.monotonic() >= deadline)) is None:
            await asyncio.sleep(pause)
            pause = min(1.5 * pause, 0.02)
        return complete

    async def close(self, timeout: float | None = None) -> bool:
        """As `Client.close`."""
        complete = await self.flush(timeout)
        return self._sender.close(0) and complete

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
