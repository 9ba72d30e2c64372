"""What has to happen before the slow imports. Importing this module does it."""

import os
import signal
import sys


def hold_reloads(arguments: list[str]) -> None:
    """SIGHUP would end `serve` while it loads. It reads its config later, so no reload is lost."""
    if arguments[:1] == ["serve"]:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)


# Another program that imports the command line keeps its signals until it calls it.
if os.path.basename(sys.argv[0]) == "freshcache" or sys.argv[0].endswith("/freshcache/__main__.py"):
    hold_reloads(sys.argv[1:])
