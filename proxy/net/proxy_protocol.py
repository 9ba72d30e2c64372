"""The PROXY header, by which a load balancer names the client of a connection that it relays."""

import asyncio
import re
import socket
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from .framing import Malformed

UNKNOWN = b"unknown"
"""The client of a header that names no address. It must not pass for the balancer itself."""
LONGEST_LINE, LONGEST_HEADER = 107, 4096
_TEXT, _BINARY = b"PROXY ", b"\r\n\r\n\0\r\nQUIT\n"
_LINE = re.compile(
    rb"PROXY (?:UNKNOWN(?: [^\r\n]*)?|TCP([46]) ([\da-fA-F:.]+) ([\da-fA-F:.]+) (\d{1,5}) (\d{1,5}))\r\n"
)
_LOCAL, _RELAYED = 0x20, 0x21
_ADDRESS_SIZES = {0x11: 4, 0x21: 16}
_OTHER_FAMILIES = frozenset({0x00, 0x12, 0x22, 0x31, 0x32})


class Header(NamedTuple):
    client: bytes
    size: int


def parse(data: bytes) -> Header | None:
    """None while all of `data` is only the start of one. Raises Malformed."""
    if data.startswith(_TEXT):
        return _version_1(data)
    if data.startswith(_BINARY):
        return _version_2(data)
    if _TEXT.startswith(data) or _BINARY.startswith(data):
        return None
    raise Malformed("the connection does not begin with a PROXY header")


def _version_1(data: bytes) -> Header | None:
    size = data.find(b"\n", 0, LONGEST_LINE) + 1
    if not size:
        if len(data) < LONGEST_LINE:
            return None
        raise Malformed(f"the PROXY line is longer than {LONGEST_LINE} bytes")
    line = _LINE.fullmatch(data, 0, size)
    if line is None:
        raise Malformed("the PROXY line is malformed")
    if line[1] is None:
        return Header(UNKNOWN, size)
    if max(int(line[4]), int(line[5])) > 65535:
        raise Malformed("the PROXY line has a port above 65535")
    kind = IPv4Address if line[1] == b"4" else IPv6Address
    try:
        client, _ = kind(line[2].decode()), kind(line[3].decode())
    except ValueError:
        raise Malformed("the PROXY line has an address that is not of its family") from None
    return Header(_written(client), size)


def _version_2(data: bytes) -> Header | None:
    if len(data) < 16:
        return None
    command, family, size = data[12], data[13], 16 + int.from_bytes(data[14:16])
    if command not in (_LOCAL, _RELAYED):
        raise Malformed("the PROXY header has an unknown version or command")
    if size > LONGEST_HEADER:
        raise Malformed(f"the PROXY header is larger than {LONGEST_HEADER} bytes")
    if len(data) < size:
        return None
    if command == _LOCAL or family in _OTHER_FAMILIES:
        return Header(UNKNOWN, size)
    width = _ADDRESS_SIZES.get(family)
    if width is None or size < 16 + 2 * width + 4:
        raise Malformed("the PROXY header's addresses are malformed")
    packed = data[16 : 16 + width]
    return Header(_written(IPv4Address(packed) if width == 4 else IPv6Address(packed)), size)


def _written(address: IPv4Address | IPv6Address) -> bytes:
    mapped = address.ipv4_mapped if isinstance(address, IPv6Address) else None
    return str(mapped or address).encode()


async def receive(sock: socket.socket) -> bytes | None:
    """The client's address, or None if the peer closes without a word, as a health check does.

    It takes no byte beyond the header, since TLS reads from the socket itself. Raises Malformed.
    """
    taken = b""
    while True:
        try:
            seen = sock.recv(LONGEST_HEADER, socket.MSG_PEEK)
        except BlockingIOError:
            await _readable(sock)
            continue
        if not seen:
            if taken:
                raise Malformed("the connection ended within its PROXY header")
            return None
        if header := parse(taken + seen):
            sock.recv(header.size - len(taken))
            return header.client
        taken += sock.recv(len(seen))


async def _readable(sock: socket.socket) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(sock.fileno(), ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_reader(sock.fileno())
