"""Opens connections to one origin: its addresses, and the name that its certificate must have."""

import asyncio
import socket
import ssl
from collections.abc import Callable
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

import aiofastnet
import aiohappyeyeballs

from freshcache.errors import InputError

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
    def __init__(self, url: str, origin_host: str | None, context: ssl.SSLContext) -> None:
        parts = urlsplit(url)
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
        except ssl.SSLCertVerificationError:
            if not others:
                raise
        connection = await self._open(new_connection, others[0])
        self._names = [others[0], first]
        return connection

    async def _open(
        self, new_connection: Callable[[TlsClient | None], OriginConnection], name: str
    ) -> OriginConnection:
        loop = asyncio.get_running_loop()
        connection = new_connection(TlsClient(self._context, name) if self._context else None)
        addresses = await loop.getaddrinfo(self._host, self._port, type=socket.SOCK_STREAM)
        sock = await aiohappyeyeballs.start_connection(
            addresses, happy_eyeballs_delay=_NEXT_ADDRESS_AFTER if len(addresses) > 1 else None
        )
        transport, _ = await aiofastnet.create_connection(loop, lambda: connection, sock=sock)
        try:
            if error := await connection.ready:
                raise error
        except BaseException:
            transport.abort()
            raise
        return connection
