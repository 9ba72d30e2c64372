"""Whole lines on an output that processes share, and whose reader may stall."""

import contextlib
import fcntl
import logging
import os
import queue
import select
import stat
import sys
import threading
import time

_TURNS: dict[tuple[int, int], threading.Lock] = {}
_BACKLOG = 10_000


def write_whole(descriptor: int, data: bytes) -> None:
    """A pipe keeps only PIPE_BUF bytes together, so its writers take turns. May block for long."""
    status = os.fstat(descriptor)
    with contextlib.ExitStack() as held:
        if not stat.S_ISREG(status.st_mode):
            # lockf tells processes apart, but not threads.
            held.enter_context(_TURNS.setdefault((status.st_dev, status.st_ino), threading.Lock()))
            with contextlib.suppress(OSError):
                fcntl.lockf(descriptor, fcntl.LOCK_EX)
                held.callback(fcntl.lockf, descriptor, fcntl.LOCK_UN)
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[os.write(descriptor, rest) :]
            except BlockingIOError:
                writable = select.poll()
                writable.register(descriptor, select.POLLOUT)
                writable.poll()


class _ErrorLog(logging.Handler):
    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self._lines: queue.Queue[str] = queue.Queue(_BACKLOG)
        self._lost = 0
        threading.Thread(target=self._write, args=(descriptor,), daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        note = f"the error log lost {self._lost} lines\n" if self._lost else ""
        try:
            self._lines.put_nowait(f"{note}{self.format(record)}\n")
            self._lost = 0
        except queue.Full:
            self._lost += 1
        except Exception:
            self.handleError(record)

    def _write(self, descriptor: int) -> None:
        while True:
            line = self._lines.get()
            with contextlib.suppress(OSError):
                write_whole(descriptor, line.encode(errors="backslashreplace"))
            self._lines.task_done()

    def flush(self) -> None:
        """`logging` calls this at exit."""
        deadline = time.monotonic() + 1
        while self._lines.unfinished_tasks and time.monotonic() < deadline:
            time.sleep(0.005)


def log_from_thread() -> None:
    """Where standard error can stall, keep its writes off the event loop."""
    root = logging.getLogger()
    for old in list(root.handlers):
        if getattr(old, "stream", None) is sys.__stderr__ and not stat.S_ISREG(os.fstat(2).st_mode):
            new = _ErrorLog(2)
            new.setFormatter(old.formatter)
            root.removeHandler(old)
            root.addHandler(new)
