"""A client and an origin on blocking sockets, to be run in threads.

An event loop's transports read ahead and end TLS as they see fit. These take a byte only when
told to, and end a connection in exactly the way that a test names.
"""

import contextlib
import socket
import ssl
import struct
import threading
import time

import h11

from .client import Response, encode

PATIENCE = 15


class Peer:
    """One end of a connection. A timeout is never taken for an end: it fails the test."""

    def __init__(self, sock):
        self.sock = sock
        sock.settimeout(PATIENCE)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.sock.close()

    def event(self, parser, size=1 << 18):
        while (event := parser.next_event()) is h11.NEED_DATA:
            parser.receive_data(self.sock.recv(size))
        return event

    def body(self, parser, pace=None):
        """Returns the body and whether it ended well. `pace` is told the size after each piece."""
        body = bytearray()
        try:
            while isinstance(event := self.event(parser, 16_384 if pace else 1 << 18), h11.Data):
                body += event.data
                if pace:
                    pace(len(body))
        except (h11.RemoteProtocolError, ConnectionError, ssl.SSLError):
            return bytes(body), False
        return bytes(body), True

    def end(self, how):
        """`close` sends TLS's closure alert, `drop` leaves it out, and `reset` sends RST."""
        if how == "reset":
            self.sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        elif how == "close" and isinstance(self.sock, ssl.SSLSocket):
            with contextlib.suppress(OSError):
                self.sock.unwrap()
        self.sock.close()


class BlockingClient(Peer):
    def __init__(self, port, context=None, window=32_768):
        sock = socket.socket()
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, window)
        super().__init__(sock)
        sock.connect(("127.0.0.1", port))
        if context:
            context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
            self.sock = context.wrap_socket(
                sock, server_hostname="127.0.0.1", suppress_ragged_eofs=False
            )

    def send(self, method, target, *headers, version="1.1", data=b""):
        lines = [f"{method} {target} HTTP/{version}", "Host: site.test", *headers, ""]
        with contextlib.suppress(ConnectionError, ssl.SSLError):  # a reply may be there even so
            self.sock.sendall(encode(lines) + data)

    def response(self, pace=None):
        parser = h11.Connection(h11.CLIENT)
        parser.send(h11.Request(method="GET", target="/", headers=[("Host", "x")]))
        try:
            head = self.event(parser, 4096)
        except (h11.RemoteProtocolError, ConnectionError, ssl.SSLError):
            return Response([])
        body, complete = self.body(parser, pace)
        return Response(head.headers.raw_items(), body, head.status_code, complete)


def download(port, context, target, *headers, version="1.1", pace=None):
    with BlockingClient(port, context) as client:
        client.send("GET", target, *headers, version=version)
        return client.response(pace)


def slowly(_):
    time.sleep(0.0002)


def stalling(wait):
    """A pace that calls `wait` after the first piece."""
    waits = [wait]
    return lambda _: waits and waits.pop()()


class BlockingOrigin:
    """`answer(peer, target, parser)` gets each request; it returns whether to await another."""

    def __init__(self, answer, context=None):
        self.answer, self.context = answer, context
        self.sock = socket.create_server(("127.0.0.1", 0))
        self.url = f"{'https' if context else 'http'}://127.0.0.1:{self.sock.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.sock.shutdown(socket.SHUT_RDWR)
        self.sock.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(
                    target=self._serve, args=self.sock.accept()[:1], daemon=True
                ).start()

    def _serve(self, sock):
        with contextlib.suppress(OSError, h11.RemoteProtocolError), Peer(sock) as peer:
            if self.context:
                peer.sock = self.context.wrap_socket(sock, server_side=True)
            while True:
                parser = h11.Connection(h11.SERVER)
                if not isinstance(request := peer.event(parser), h11.Request):
                    break
                if not self.answer(peer, request.target.decode(), parser):
                    break
