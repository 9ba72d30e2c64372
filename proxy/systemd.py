"""Tells systemd how the service is doing; see sd_notify(3)."""

import logging
import os
import socket
import time

log = logging.getLogger("freshcache")


def notify(state: str) -> None:
    """`state` is READY, RELOADING or STOPPING."""
    if not (path := os.environ.get("NOTIFY_SOCKET")):
        return
    message = f"{state}=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}"
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.settimeout(1)
            sock.sendto(message.encode(), "\0" + path[1:] if path[0] == "@" else path)
    except OSError as error:
        log.warning("cannot tell systemd %s: %s", state, error)
