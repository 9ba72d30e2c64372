"""The proxy port."""

import asyncio
import contextlib
import logging
import math
import resource
import socket
import ssl
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from ipaddress import IPv4Network, IPv6Network, ip_address
from typing import Any

import aiofastnet

from freshcache.config.schema import Config, Tls
from freshcache.config.values import UNIX, Address
from freshcache.errors import InputError

from ..collector import drop_traceback
from ..pacing import Tasks
from . import proxy_protocol
from .connection import Connection
from .framing import Malformed
from .http2.session import Session
from .seam import Handler
from .socket_file import SocketFile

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
_BACKLOG = 4096
_UNIX = UNIX.encode()
_NO_PROXY_HEADER = (
    b"HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain\r\nContent-Length: %d\r\n"
    b"Cache-Control: no-store\r\nConnection: close\r\n\r\n%b\n"
)


@dataclass(slots=True)
class Counts:
    http2_connections: int = 0
    http2_streams: int = 0
    http2_refusals: Counter[str] = field(default_factory=Counter)
    proxy_headers: Counter[str] = field(default_factory=Counter)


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
            backlog=_BACKLOG,
            reuse_port=shared,
            dualstack_ipv6=address.host == "::",
        )
    except OSError as error:
        raise _cannot_listen(key, address, error) from None


def _cannot_listen(key: str, address: Address, error: OSError) -> InputError:
    cause = (error.strerror or str(error)).partition(" (while")[0]
    return InputError(f"{key}: cannot listen on {address}: {cause}")


def bind_proxy_port(
    config: Config, workers: int, cleanup: contextlib.ExitStack
) -> list[socket.socket]:
    """A listening socket for each worker. `cleanup` gets the removal of a Unix socket's file."""
    address = config.listen
    if address.path:
        try:
            file = SocketFile(address.path, int(config.socket_mode, 8), _BACKLOG)
        except OSError as error:
            raise _cannot_listen("listen", address, error) from None
        cleanup.callback(file.remove)
        return [file.sock] * workers
    if workers == 1:
        return [bind(address, "listen")]
    # Bound alone first: with SO_REUSEPORT a second freshcache would silently share the port.
    with bind(address, "listen") as alone:
        address = bound(alone)
    return [bind(address, "listen", shared=True) for _ in range(workers)]


def bound(sock: socket.socket) -> Address:
    name = sock.getsockname()
    return Address(f"unix:{name}", 0) if isinstance(name, str) else Address(*name[:2])


def allow_open_files() -> None:
    """Raise the soft limit on open files, often 1,024, to the hard one."""
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def server_context(tls: Tls) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(tls.cert, tls.key, password="")
    except OSError as error:
        raise InputError(f"tls: cannot load {tls.cert} with {tls.key}: {error}") from None
    return context


def _report(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """aiofastnet reports each client that leaves within its TLS handshake, as health checks do,
    with the exception's class in place of an exception."""
    if context.get("exception") is not ConnectionResetError:
        loop.default_exception_handler(context)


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
        self.connections: set[Connection | Session] = set()
        self.counts = Counts()
        self.draining = False
        self._sock: socket.socket | None = None
        self._arriving = Tasks()
        self._complained_at: dict[str, float] = {}
        self.configure(config, context)

    def configure(self, config: Config, context: ssl.SSLContext | None) -> None:
        self.limits, self.http2 = config.limits, config.http2
        self._trusted = [each for each in config.trusted_proxies if str(each) != UNIX]
        self._trusts_unix = len(self._trusted) < len(config.trusted_proxies)
        self._proxy_protocol = config.proxy_protocol
        # Workers share a Unix socket's one queue, and the first to wake must not take all of it.
        self._accepts = 1 if config.listen.path and config.workers > 1 else _ACCEPTS_AT_ONCE
        self._context = context
        if context is not None:
            context.set_alpn_protocols(["h2", "http/1.1"] if self.http2.enabled else ["http/1.1"])
        for connection in self.connections:
            connection.limits = self.limits
            connection.trusted = self._trusts(connection.address)

    def _trusts(self, address: bytes) -> bool:
        return self._trusts_unix if address == _UNIX else within(address, self._trusted)

    async def start(self, sock: socket.socket) -> None:
        sock.setblocking(False)
        if sock.family != socket.AF_UNIX:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _KERNEL_BACKLOG)
        if (loop := asyncio.get_running_loop()).get_exception_handler() is None:
            loop.set_exception_handler(_report)
        self._sock = sock
        self._listen()

    def _listen(self) -> None:
        if self._sock is not None:
            asyncio.get_running_loop().add_reader(self._sock.fileno(), self._accept, self._sock)

    def _accept(self, listening: socket.socket) -> None:
        for _ in range(self._accepts):
            try:
                sock, peer = listening.accept()
            except (BlockingIOError, ConnectionAbortedError):
                return
            except OSError as error:
                self._pause(listening, error)
                return
            address = peer[0].removeprefix("::ffff:").encode() if isinstance(peer, tuple) else _UNIX
            self._arriving.spawn(self._welcome(sock, address))

    def _pause(self, listening: socket.socket, error: OSError) -> None:
        """New clients wait in the kernel's queue until there are descriptors again."""
        loop = asyncio.get_running_loop()
        loop.remove_reader(listening.fileno())
        loop.call_later(0.1, self._listen)
        self._complain(
            "cannot accept clients: %s (the limit is %d file descriptors; see ulimit -n)",
            error.strerror,
            resource.getrlimit(resource.RLIMIT_NOFILE)[0],
        )

    def _complain(self, message: str, *values: object) -> None:
        """Of each kind, once in ten seconds."""
        if self.clock() - self._complained_at.get(message, -math.inf) >= 10:
            self._complained_at[message] = self.clock()
            log.error(message, *values)

    async def _relayed_client(self, sock: socket.socket, sender: bytes) -> bytes | None:
        """Whom a trusted proxy's PROXY header names; None if the connection is to be closed."""
        sock.setblocking(False)
        try:
            async with asyncio.timeout(self.limits.header_timeout):
                client = await proxy_protocol.receive(sock)
        except TimeoutError:
            result, cause = "timeout", "the PROXY header took too long"
        except Malformed as error:
            result, cause = "malformed", str(error)
        except OSError:
            return None
        else:
            self.counts.proxy_headers["accepted"] += client is not None
            return client
        self.counts.proxy_headers[result] += 1
        self._complain("refused a connection from the trusted proxy %s: %s", sender.decode(), cause)
        if self._context is None:
            with contextlib.suppress(OSError):
                sock.send(_NO_PROXY_HEADER % (len(cause) + 1, cause.encode()))
                sock.recv(self.limits.header_size)  # or closing would reset the connection
        return None

    async def _welcome(self, sock: socket.socket, address: bytes) -> None:
        if self._proxy_protocol and self._trusts(address):
            with contextlib.ExitStack() as unless_named:
                unless_named.enter_context(sock)
                if (client := await self._relayed_client(sock, address)) is None:
                    return
                address = client
                unless_named.pop_all()
        tls: dict[str, Any] = {}
        if self._context is not None:
            tls = _TLS | {"ssl": self._context, "ssl_handshake_timeout": self.limits.header_timeout}
        try:
            await aiofastnet.connect_accepted_socket(
                asyncio.get_running_loop(), lambda: Connection(self, address), sock, **tls
            )
        except OSError as error:  # a failed handshake is the client's affair
            drop_traceback(error)

    def admit(self, connection: Connection | Session) -> bool:
        connection.trusted = self._trusts(connection.address)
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
