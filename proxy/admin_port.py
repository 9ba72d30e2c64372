"""Accepts the admin port's clients. uvloop's own server drops them unseen when descriptors run out."""

import asyncio
import contextlib
import logging
import math
import socket
import time
from collections.abc import Callable

log = logging.getLogger("freshcache")


async def accept(listening: socket.socket, protocol: Callable[[], asyncio.Protocol]) -> None:
    """Runs until it is cancelled."""
    loop, complained_at = asyncio.get_running_loop(), -math.inf
    listening.setblocking(False)
    while True:
        try:
            sock = (await loop.sock_accept(listening))[0]
        except ConnectionAbortedError:
            continue
        except OSError as error:
            if time.monotonic() - complained_at >= 10:
                complained_at = time.monotonic()
                log.error("cannot accept admin clients: %s (see ulimit -n)", error.strerror)
            await asyncio.sleep(0.1)
            continue
        with contextlib.suppress(OSError):
            await loop.connect_accepted_socket(protocol, sock)
