"""Keeps the garbage collector's pauses short however much is cached.

A full collection walks every object, which takes too long with a large cache. So the collector is
run on a timer, and when a run has been slow its survivors are frozen: later runs skip them.
Reference counting still frees frozen objects, and the cache's own have no cycles. A cycle that
was frozen while alive is found by a full run once a day.
"""

import asyncio
import contextlib
import gc
import time
from collections.abc import Iterator

_EVERY = 0.1
_SLOW = 0.002
_FULL_EVERY = 86_400.0


@contextlib.contextmanager
def managed() -> Iterator[None]:
    loop = asyncio.get_running_loop()
    full_at = loop.time() + _FULL_EVERY
    timer: asyncio.TimerHandle

    def collect() -> None:
        nonlocal timer, full_at
        if loop.time() > full_at:
            full_at += _FULL_EVERY
            gc.unfreeze()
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
