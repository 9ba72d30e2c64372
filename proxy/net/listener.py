"""The proxy port."""

import asyncio
import contextlib
import logging
import math
import resource
import socket
import ssl
from collections.abc import Callable, Iterator, Sequence
from ipaddress import IPv4Network, IPv6Network, ip_address
from typing import Any

import aiofastnet

from freshcache.config.schema import Config, Tls
from freshcache.config.values import Address
from freshcache.errors import InputError

from ..pacing import Tasks
from .connection import Connection
from .seam import Handler

log = logging.getLogger("freshcache")
_RECORD = 16 * 1024 + 64
_TLS = {
    # A body waits unencrypted, shared among its clients, and each has only these buffers.
    "ssl_incoming_bio_size": 2 * _RECORD,
    "ssl_outgoing_bio_size": 4 * _RECORD,
    "ssl_shutdown_timeout": 1e7,  # a slow reader may take that long; `Connection.watch` ends the rest
}
_KERNEL_BACKLOG = 256 * 1024
_ACCEPTS_AT_ONCE = 64


def within(address: bytes, networks: Sequence[IPv4Network | IPv6Network]) -> bool:
    try:
        return bool(networks) and any(
            ip_address(address.decode()) in network for network in networks
        )
    except ValueError:
        return False


def bind(address: Address, key: str, shared: bool = False) -> socket.socket:
    """A listening socket; `key` names the setting in an error. `shared` lets others join it."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(
            address,
            family=family,
            backlog=4096,
            reuse_port=shared,
            dualstack_ipv6=address.host == "::",
        )
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise InputError(f"{key}: cannot listen on {address}: {cause}") from None


def bound(sock: socket.socket) -> Address:
    return Address(*sock.getsockname()[:2])


def allow_open_files() -> None:
    """Raise the soft limit on open files, often 1,024, to the hard one."""
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def server_context(tls: Tls) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.set_alpn_protocols(["http/1.1"])
    try:
        context.load_cert_chain(tls.cert, tls.key, password="")
    except OSError as error:
        raise InputError(f"tls: cannot load {tls.cert} with {tls.key}: {error}") from None
    return context


class Listener:
    def __init__(
        self,
        config: Config,
        context: ssl.SSLContext | None,
        handler: Handler,
        clock: Callable[[], float],
    ) -> None:
        self.handler = handler
        self.clock = clock
        self.connections: set[Connection] = set()
        self.draining = False
        self._sock: socket.socket | None = None
        self._arriving = Tasks()
        self._complained_at = -math.inf
        self.configure(config, context)

    def configure(self, config: Config, context: ssl.SSLContext | None) -> None:
        self.limits = config.limits
        self._trusted = config.trusted_proxies
        self._context = context
        for connection in self.connections:
            connection.limits = self.limits
            connection.trusted = within(connection.address, self._trusted)

    async def start(self, sock: socket.socket) -> None:
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _KERNEL_BACKLOG)
        self._sock = sock
        self._listen()

    def _listen(self) -> None:
        if self._sock is not None:
            asyncio.get_running_loop().add_reader(self._sock.fileno(), self._accept, self._sock)

    def _accept(self, listening: socket.socket) -> None:
        for _ in range(_ACCEPTS_AT_ONCE):
            try:
                sock = listening.accept()[0]
            except (BlockingIOError, ConnectionAbortedError):
                return
            except OSError as error:
                self._pause(listening, error)
                return
            self._arriving.spawn(self._welcome(sock))

    def _pause(self, listening: socket.socket, error: OSError) -> None:
        """New clients wait in the kernel's queue until there are descriptors again."""
        loop = asyncio.get_running_loop()
        loop.remove_reader(listening.fileno())
        loop.call_later(0.1, self._listen)
        if self.clock() - self._complained_at >= 10:
            self._complained_at, limit = self.clock(), resource.getrlimit(resource.RLIMIT_NOFILE)[0]
            log.error(
                "cannot accept clients: %s (the limit is %d file descriptors; see ulimit -n)",
                error.strerror,
                limit,
            )

    async def _welcome(self, sock: socket.socket) -> None:
        tls: dict[str, Any] = {}
        if self._context is not None:
            tls = _TLS | {"ssl": self._context, "ssl_handshake_timeout": self.limits.header_timeout}
        with contextlib.suppress(OSError):  # a failed handshake is the client's affair
            await aiofastnet.connect_accepted_socket(
                asyncio.get_running_loop(), lambda: Connection(self), sock, **tls
            )

    def admit(self, connection: Connection) -> bool:
        connection.trusted = within(connection.address, self._trusted)
        self.connections.add(connection)
        return len(self.connections) <= self.limits.connections

    def watch(self) -> Iterator[None]:
        now = self.clock()
        for connection in list(self.connections):
            if connection in self.connections:
                connection.watch(now)
            yield

    async def stop(self) -> None:
        """Stop accepting, let open requests finish for a while, then cut the rest."""
        self.draining = True
        for connection in list(self.connections):
            connection.close_if_idle()
        sock, self._sock = self._sock, None
        if sock is not None:
            asyncio.get_running_loop().remove_reader(sock.fileno())
            sock.close()
        await self._arriving.cancel()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self.limits.shutdown_timeout):
                while self.connections:
                    for connection in list(self.connections):
                        connection.close_if_idle()
                    await asyncio.sleep(0.005)
        for connection in list(self.connections):
            connection.abort()
        await asyncio.sleep(0)
