"""A service in another program's process, which leaves all that is process-wide to its host."""

import asyncio
import contextlib
import threading
from collections.abc import Callable, Coroutine, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, InvalidStateError, wait
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import uvloop

from freshcache import Policy
from freshcache.config.load import Settings, Source
from freshcache.config.values import Address
from freshcache.errors import InputError
from freshcache.plugins import load_policy

from .service import SingleProcess

Result = TypeVar("Result")
_ANY_PORT = Address("127.0.0.1", 0)


@dataclass(frozen=True)
class GuestSource(Source):
    policy: type[Policy] | None = None
    """A class that takes the place of the top-level policy. No SPEC may be able to name it."""

    def load(self, environ: Mapping[str, str] | None = None) -> Settings:
        """`FRESHCACHE_*` is not read: the host's variables describe some other proxy."""
        settings = super().load({})
        if settings.config.workers > 1:
            raise InputError(
                "workers: a proxy inside a program is one process; "
                "pass workers=1, or run `freshcache serve`"
            )
        if self.policy is not None:
            named, own = settings.routes[-1][1].policy, load_policy(self.policy)
            routes = tuple(
                (route, replace(rules, policy=own) if rules.policy is named else rules)
                for route, rules in settings.routes
            )
            settings = replace(settings, routes=routes)
        free = {name: _ANY_PORT for name in ("listen", "admin") if name not in settings.draft.data}
        return replace(settings, config=settings.config.model_copy(update=free))


class _Service(SingleProcess):
    def _announce(self, state: str) -> None:
        """It is the host that systemd watches."""


class Guest:
    """One run of a service, on a thread and an event loop of its own.

    On the host's loop it would have to set the exception handler, and a blocking request from
    that loop would wait for ever.
    """

    def __init__(self, source: Source, settings: Settings) -> None:
        self.started: Future[SingleProcess] = Future()
        self.ended: Future[None] = Future()
        self._stopping: Future[None] = Future()
        for future in (self.started, self.ended, self._stopping):
            future.set_running_or_notify_cancel()  # so that no waiter can cancel it
        self.thread = threading.Thread(
            target=self._run, args=(source, settings), name="freshcache-proxy", daemon=True
        )
        self.thread.start()

    def _run(self, source: Source, settings: Settings) -> None:
        try:
            with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
                runner.run(self._serve(source, settings))
        except BaseException as error:
            if self.started.done():
                self.ended.set_exception(error)
                return
            self.started.set_exception(error)
        self.ended.set_result(None)

    async def _serve(self, source: Source, settings: Settings) -> None:
        self._loop = asyncio.get_running_loop()
        async with _Service(source, settings) as service:
            self.started.set_result(service)
            await asyncio.wrap_future(self._stopping)

    def stop(self) -> None:
        """Asks for the end, at any stage, and does not wait for it."""
        # In a forked child the thread is gone, and the loop is the parent's.
        if self.thread.is_alive():
            with contextlib.suppress(InvalidStateError):
                self._stopping.set_result(None)

    def call(self, work: Callable[[SingleProcess], Coroutine[Any, Any, Result]]) -> Result:
        if self._stopping.done() or not self.thread.is_alive():
            raise RuntimeError("the proxy is not running in this process")
        answer = asyncio.run_coroutine_threadsafe(work(self.started.result()), self._loop)
        either: list[Future[Any]] = [answer, self.ended]
        wait(either, return_when=FIRST_COMPLETED)
        if not answer.done() or answer.cancelled():
            raise RuntimeError("the proxy was closed meanwhile")
        return answer.result()
