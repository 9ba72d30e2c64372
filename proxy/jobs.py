"""Coroutines that run without a trip through the event loop.

An asyncio task starts on the loop's next turn, and takes another turn each time that it wakes.
For a request that is passed on, those turns cost more than all the rest. A job starts at once,
and a `Signal` runs it on at once. It can await asyncio's futures, locks and events too, but
`asyncio.timeout` needs a real task.
"""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Generator
from typing import Any, Generic, TypeVar

log = logging.getLogger("freshcache")
Result = TypeVar("Result")


class Signal:
    """Only jobs may await it. They run inside `fire`, so call that last."""

    __slots__ = ("jobs",)

    def __init__(self) -> None:
        self.jobs: list[Job[Any]] = []

    def __await__(self) -> Generator["Signal", None, None]:
        yield self

    def fire(self) -> None:
        jobs, self.jobs = self.jobs, []
        for job in jobs:
            if job.awaited is self:
                job.run()


class Job(Generic[Result]):
    """`run` starts it. Awaiting it gives its result, and a waiter that leaves does not cancel it."""

    __slots__ = ("_ended", "_on_end", "_result", "_work", "awaited", "succeeded")
    _result: Result

    def __init__(
        self, work: Coroutine[Any, Any, Result], on_end: Callable[["Job[Any]"], None]
    ) -> None:
        self._work, self._on_end = work, on_end
        self._ended: asyncio.Event | None = None
        self.awaited: Signal | asyncio.Future[Any] | None = None
        self.succeeded: bool | None = None

    def run(self, error: BaseException | None = None) -> None:
        self.awaited = None
        try:
            awaited = self._work.send(None) if error is None else self._work.throw(error)
        except StopIteration as stop:
            self._result, self.succeeded = stop.value, True
        except asyncio.CancelledError:
            self.succeeded = False
        except BaseException:  # whatever it was, those who wait for the job must not hang
            log.exception("internal error")
            self.succeeded = False
        else:
            if isinstance(awaited, Signal):
                awaited.jobs.append(self)
            else:
                if awaited is None:  # asyncio.sleep(0)
                    (awaited := asyncio.get_running_loop().create_future()).set_result(None)
                awaited._asyncio_future_blocking = False  # as every task does for its futures
                awaited.add_done_callback(self._resume)
            self.awaited = awaited
            return
        finally:
            del error  # its traceback refers to this frame
        if self._ended is not None:
            self._ended.set()
        self._on_end(self)

    def _resume(self, future: asyncio.Future[Any]) -> None:
        if future is self.awaited:
            self.run()

    def cancel(self) -> None:
        """It runs no further, but to handle a CancelledError on the loop's next turn."""
        self._stop_waiting()
        asyncio.get_running_loop().call_soon(self._interrupt)

    def _stop_waiting(self) -> None:
        awaited, self.awaited = self.awaited, None
        if isinstance(awaited, asyncio.Future):
            awaited.cancel()

    def _interrupt(self) -> None:
        if self.succeeded is None:
            self._stop_waiting()
            self.run(asyncio.CancelledError())

    async def ended(self) -> None:
        if self.succeeded is None:
            self._ended = self._ended or asyncio.Event()
            await self._ended.wait()

    def __await__(self) -> Generator[Any, None, Result]:
        if self.succeeded is None:
            yield from self.ended().__await__()
        if not self.succeeded:
            raise asyncio.CancelledError
        return self._result
