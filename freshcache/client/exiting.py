"""Sends what still waits when a process ends."""

import atexit
import os
import sys
import time
from weakref import WeakKeyDictionary

from .sender import Sender

# A sender with work to do is kept alive by its thread, even if its client is gone.
_senders: WeakKeyDictionary[Sender, tuple[int, float]] = WeakKeyDictionary()
_hooked: set[int] = set()


def close_at_exit(sender: Sender, timeout: float) -> None:
    _senders[sender] = (pid := os.getpid()), timeout
    # A child of multiprocessing skips `atexit`, but runs these finalizers.
    if pid not in _hooked and (util := sys.modules.get("multiprocessing.util")):
        _hooked.add(pid)
        if sys.modules["multiprocessing.process"].parent_process():
            util.Finalize(None, _close_all, exitpriority=-1)


@atexit.register
def _close_all() -> None:
    """They wait side by side. What was inherited by a fork is the parent's to send."""
    began, known = time.monotonic(), [ref() for ref in _senders.keyrefs()]
    own = [sender for sender in known if sender and _senders[sender][0] == os.getpid()]
    for sender in own:
        sender.hurry()
    for sender in own:
        sender.close(began + _senders[sender][1] - time.monotonic())
