"""What a transport does not say or do by itself."""

import array
import asyncio
import contextlib
import fcntl
import os
import select
import socket
import struct
from collections.abc import Iterator

_SIOCOUTQNSD = 0x894B


def _descriptor(transport: asyncio.BaseTransport) -> int:
    sock = transport.get_extra_info("socket")
    return int(sock.fileno()) if sock else -1


def unsent(transport: asyncio.Transport) -> int:
    """Bytes that the peer has yet to take, the kernel's included: they may be megabytes."""
    queued = array.array("i", [0])
    with contextlib.suppress(OSError, ValueError):
        fcntl.ioctl(_descriptor(transport), _SIOCOUTQNSD, queued)
    return transport.get_write_buffer_size() + queued[0]


def failed(transport: asyncio.BaseTransport) -> bool:
    """Whether the peer has reset the connection. uvloop wakes the reader of such a socket only
    once, so a transport that finds data then never reports the end."""
    if (descriptor := _descriptor(transport)) < 0:
        return False
    poll = select.poll()
    poll.register(descriptor, select.POLLERR)
    return any(events & select.POLLERR for _, events in poll.poll(0))


def error(transport: asyncio.BaseTransport) -> int:
    """The same more quickly, for a connection that is then given up: asking clears the error."""
    try:
        return int(
            transport.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        )
    except (OSError, AttributeError):
        return -1


def reset(transport: asyncio.Transport) -> None:
    """End a connection in a way that the peer cannot take for a clean end."""
    with contextlib.suppress(OSError):
        if sock := transport.get_extra_info("socket"):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    transport.abort()


def left_over(transport: asyncio.BaseTransport) -> Iterator[bytes]:
    """What a peer sent before its connection failed. Valid until `connection_lost` returns."""
    with contextlib.suppress(OSError):
        while data := os.read(_descriptor(transport), 256 * 1024):
            yield data
