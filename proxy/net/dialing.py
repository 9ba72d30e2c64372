"""Opens connections to one origin: its addresses, and the name that its certificate must have."""

import asyncio
import errno
import os
import socket
import ssl
from collections.abc import Callable
from ipaddress import ip_address
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import aiofastnet
import aiohappyeyeballs

from freshcache.errors import InputError

from ..collector import drop_traceback
from .origin_connection import OriginConnection
from .tls import TlsClient

_NEXT_ADDRESS_AFTER = 0.25
"""As RFC 8305 recommends."""


def client_context(authorities: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=authorities)
    except OSError as error:
        raise InputError(f"origin_ca: cannot load {authorities}: {error}") from None


def _is_address(host: str) -> bool:
    try:
        return bool(ip_address(host))
    except ValueError:
        return False


class Dialer:
    def __init__(
        self, url: str, origin_host: str | None, context: ssl.SSLContext, address: str | None = None
    ) -> None:
        """`address` is the one to try first, of those that the URL's name has."""
        parts, self._address = urlsplit(url), address
        self._path = url.removeprefix("unix:") if parts.scheme == "unix" else None
        self._context = context if parts.scheme == "https" else None
        self._host, self._port = parts.hostname or "", parts.port or (443 if self._context else 80)
        self._names = [self._host]
        """The certificate may be for any of these. The one that worked last is first."""
        if site := urlsplit(f"//{origin_host or ''}").hostname:
            self._names = [site, self._host] if _is_address(self._host) else [self._host, site]

    async def dial(
        self, new_connection: Callable[[TlsClient | None], OriginConnection]
    ) -> OriginConnection:
        """Raises OSError. The name is looked up each time."""
        first, *others = dict.fromkeys(self._names)
        try:
            return await self._open(new_connection, first)
        except ssl.SSLCertVerificationError as error:
            drop_traceback(error)
            if not others:
                raise
        connection = await self._open(new_connection, others[0])
        self._names = [others[0], first]
        return connection

    async def addresses(self) -> list[str]:
        """Those that its name has now; none for a Unix socket or a plain address. Raises OSError."""
        if self._path or _is_address(self._host):
            return []
        return sorted({str(each[4][0]) for each in await self._look_up()})

    async def _look_up(self) -> list[Any]:
        return await asyncio.get_running_loop().getaddrinfo(
            self._host, self._port, type=socket.SOCK_STREAM
        )

    async def _socket(self) -> socket.socket:
        if self._path is None:
            found = sorted(await self._look_up(), key=lambda each: each[4][0] != self._address)
            delay = _NEXT_ADDRESS_AFTER if len(found) > 1 else None
            return await aiohappyeyeballs.start_connection(found, happy_eyeballs_delay=delay)
        sock = socket.socket(socket.AF_UNIX)
        sock.setblocking(False)
        try:
            while (code := sock.connect_ex(self._path)) == errno.EAGAIN:  # its queue is full
                await asyncio.sleep(0.005)
            if code:
                raise OSError(code, os.strerror(code))
        except BaseException:
            sock.close()
            raise
        return sock

    async def _open(
        self, new_connection: Callable[[TlsClient | None], OriginConnection], name: str
    ) -> OriginConnection:
        loop = asyncio.get_running_loop()
        connection = new_connection(TlsClient(self._context, name) if self._context else None)
        sock = await self._socket()
        transport, _ = await aiofastnet.create_connection(loop, lambda: connection, sock=sock)
        try:
            if error := await connection.ready:
                raise error
        except BaseException:
            transport.abort()
            raise
        return connection
