"""What the long-running commands share."""

import asyncio
import contextlib
import signal
from collections.abc import Iterator


def stop_signal() -> asyncio.Event:
    """An event that SIGINT or SIGTERM sets."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


@contextlib.contextmanager
def reload_signal() -> Iterator[asyncio.Event]:
    """An event that SIGHUP sets. Afterward the signal is ignored, so that it cannot spoil the exit."""
    asked, loop = asyncio.Event(), asyncio.get_running_loop()
    # The loop's own handlers would fall back to the default, which kills, when it closes.
    signal.signal(signal.SIGHUP, lambda *_: loop.call_soon_threadsafe(asked.set))
    try:
        yield asked
    finally:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
