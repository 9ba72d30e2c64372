"""Keeps the garbage collector's pauses short however much is cached.

A full collection walks every object, which takes too long with a large cache. So the collector is
run on a timer, and when a run has been slow its survivors are frozen: later runs skip them.
Reference counting still frees frozen objects, but a cycle with a frozen member is never freed. So
requests must leave none, also when they fail. A plugin may, so signs of a leak are logged.
"""

import asyncio
import contextlib
import gc
import logging
import sys
import time
from collections.abc import Callable, Iterator

log = logging.getLogger("freshcache")
_EVERY = 0.1
_SLOW = 0.002
_DAY = 86_400.0
_GROWTH = 1.5


def drop_traceback(error: BaseException) -> None:
    """For an error that a frame or future on its way has kept, which makes its traceback a cycle."""
    error.__traceback__ = None


class LeakWatch:
    """Warns when a day ends with `_GROWTH` times the settled allocations.

    The first day's growth is the cache filling, so it only sets the level.
    """

    def __init__(self, now: float, allocated: Callable[[], int] = sys.getallocatedblocks) -> None:
        self._allocated = allocated
        self._due = now + _DAY
        self._settled: int | None = None

    def check(self, now: float) -> None:
        if now < self._due:
            return
        self._due = now + _DAY
        if self._settled is not None:
            if self._allocated() < _GROWTH * self._settled:
                return
            log.warning(
                "this process holds half as many objects again as on an earlier day. If the cache "
                "has not grown, a plugin is leaving reference cycles, and only a restart frees them"
            )
        self._settled = self._allocated()


@contextlib.contextmanager
def managed() -> Iterator[None]:
    loop = asyncio.get_running_loop()
    leaks = LeakWatch(loop.time())
    timer: asyncio.TimerHandle

    def collect() -> None:
        nonlocal timer
        leaks.check(loop.time())
        began = time.thread_time()
        gc.collect()
        if time.thread_time() - began > _SLOW:
            gc.freeze()
        timer = loop.call_later(_EVERY, collect)

    gc.disable()
    gc.freeze()
    timer = loop.call_later(_EVERY, collect)
    try:
        yield
    finally:
        timer.cancel()
        gc.enable()
