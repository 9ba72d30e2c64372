"""Time and background work on the event loop."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine, Iterable
from typing import Any, TypeVar

from .jobs import Job

log = logging.getLogger("freshcache")
Clock = Callable[[], float]
Result = TypeVar("Result")
_SLICE = 0.001


def steady_clock() -> Clock:
    """Unix time that never steps, so that setting the system's clock extends no lifetime."""
    monotonic = time.monotonic
    offset = time.time() - monotonic()

    def now() -> float:
        return monotonic() + offset

    now.wall = lambda: time.time()  # type: ignore[attr-defined]
    return now


def wall_clock(clock: Clock) -> Clock:
    """The time of day beside a clock, for dates and for times that leave this process.

    It steps when the system's clock is corrected. A clock without a `wall` stands for both.
    """
    return getattr(clock, "wall", clock)


async def paced(steps: Iterable[object]) -> None:
    """Run a long job, giving way to requests every millisecond."""
    until = time.perf_counter() + _SLICE
    for _ in steps:
        if time.perf_counter() > until:
            await asyncio.sleep(0)
            until = time.perf_counter() + _SLICE


class Tasks:
    """Background tasks and jobs that are kept alive, logged when they fail, and cancelled together."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()
        self._jobs: set[Job[Any]] = set()

    def start(self, work: Coroutine[Any, Any, Result]) -> Job[Result]:
        self._jobs.add(job := Job(work, self._jobs.discard))
        job.run()
        return job

    def spawn(self, work: Coroutine[Any, Any, Result]) -> asyncio.Task[Result]:
        task = asyncio.ensure_future(work)
        self._running.add(task)
        task.add_done_callback(self._done)
        return task

    def repeat(self, job: Callable[[], Coroutine[Any, Any, None]], pause: float) -> None:
        """Run a job again and again, whatever it raises."""

        async def loop() -> None:
            while True:
                await asyncio.sleep(pause)
                try:
                    await job()
                except Exception:
                    log.exception("internal error")

        self.spawn(loop())

    def _done(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled() and task.exception():
            log.error("internal error", exc_info=task.exception())

    async def wait(self) -> None:
        while self._running or self._jobs:
            await (asyncio.wait(self._running) if self._running else next(iter(self._jobs)).ended())

    async def cancel(self) -> None:
        while self._running or self._jobs:  # again, since some libraries swallow a cancellation
            for task in self._running:
                task.cancel()
            for job in self._jobs:
                job.cancel()
            await (asyncio.wait(self._running, timeout=0.1) if self._running else asyncio.sleep(0))
