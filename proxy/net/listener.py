"""The proxy port."""

import asyncio
import contextlib
import resource
import socket
import ssl
from collections.abc import Callable, Iterator, Sequence
from ipaddress import IPv4Network, IPv6Network, ip_address

from freshcache.config.schema import Config, Tls
from freshcache.config.values import Address
from freshcache.errors import InputError

from .connection import Connection, Handler


def within(address: str, networks: Sequence[IPv4Network | IPv6Network]) -> bool:
    try:
        return bool(networks) and any(ip_address(address) in network for network in networks)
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
    def __init__(self, config: Config, handler: Handler, clock: Callable[[], float]) -> None:
        self.handler = handler
        self.clock = clock
        self.connections: set[Connection] = set()
        self.draining = False
        self._server: asyncio.Server | None = None
        self.configure(config, server_context(config.tls) if config.tls else None)

    def configure(self, config: Config, context: ssl.SSLContext | None) -> None:
        self.limits = config.limits
        self._trusted = config.trusted_proxies
        self._context = context
        for connection in self.connections:
            connection.limits = self.limits
            connection.trusted = within(connection.address, self._trusted)

    async def start(self, sock: socket.socket) -> None:
        if self._context is not None:
            self._context.sni_callback = self._use_latest_certificate
        self._server = await asyncio.get_running_loop().create_server(
            lambda: Connection(self),
            sock=sock,
            backlog=4096,
            ssl=self._context,
            ssl_handshake_timeout=self.limits.header_timeout if self._context else None,
        )

    def _use_latest_certificate(self, tls: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
        if self._context is not None:
            tls.context = self._context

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
        if self._server is not None:
            self._server.close()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self.limits.shutdown_timeout):
                while self.connections:
                    for connection in list(self.connections):
                        connection.close_if_idle()
                    await asyncio.sleep(0.005)
        for connection in list(self.connections):
            connection.abort()
        await asyncio.sleep(0)
