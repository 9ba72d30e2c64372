"""HTTP/2 clients that share no code with the proxy's library.

`download` is a strict client on a blocking socket. `Wire` sends exactly the frames that it is told.
"""

import asyncio
import contextlib
import functools
import ssl
import struct
from collections import defaultdict

import h2.connection
import h2.events
import hpack

from . import until
from .blocking import BlockingClient
from .client import Response

PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
DATA, HEADERS, PRIORITY, RESET, SETTINGS, _, PING, GOAWAY, WINDOW, CONTINUATION = range(10)
END_STREAM = ACK = 1
END_HEADERS = 4
WIDE = 2**30


@functools.cache
def offering_http2(context):
    """A context that trusts the same authorities."""
    if context is None:
        return None
    offering = ssl.create_default_context(cadata=b"".join(context.get_ca_certs(binary_form=True)))
    offering.set_alpn_protocols(["h2", "http/1.1"])
    return offering


def fields(method, target, *headers):
    pairs = [line.partition(": ")[::2] for line in headers]
    start = [(":method", method), (":scheme", "http"), (":authority", "site.test")]
    return [*start, (":path", target), *((name.lower(), value) for name, value in pairs)]


def download(port, context, target, *headers, pace=None):
    response, body, protocol = Response([]), bytearray(), h2.connection.H2Connection()
    protocol.initiate_connection()
    protocol.send_headers(1, fields("GET", target, *headers), end_stream=True)
    ends = h2.events.StreamEnded, h2.events.StreamReset, h2.events.ConnectionTerminated
    with (
        BlockingClient(port, offering_http2(context)) as client,
        contextlib.suppress(ConnectionError, ssl.SSLError),
    ):
        ended = False
        while not ended:
            client.sock.sendall(protocol.data_to_send())
            ended = not (data := client.sock.recv(16_384 if pace else 1 << 18))
            for event in protocol.receive_data(data):
                if isinstance(event, h2.events.ResponseReceived):
                    response.status, response.lines = int(event.headers[0][1]), event.headers[1:]
                elif isinstance(event, h2.events.DataReceived):
                    body += event.data
                    protocol.acknowledge_received_data(event.flow_controlled_length, 1)
                    if pace:
                        pace(len(body))
                response.complete |= isinstance(event, h2.events.StreamEnded)
                ended |= isinstance(event, ends)
    response.body = bytes(body)
    return response


def frame(kind, flags=0, stream=0, payload=b""):
    return struct.pack(">IBI", len(payload) << 8 | kind, flags, stream) + payload


class Exchange(Response):
    def __init__(self):
        super().__init__([])
        self.interim, self.reset, self.granted, self.over = [], None, 0, asyncio.Event()


class Wire:
    """`streams[n]` is what has come on stream n. `window` is what it lets each response send."""

    @classmethod
    async def open(cls, proxy, window=WIDE, total=WIDE, greeting=b""):
        self = cls()
        self.reader, self.writer = await asyncio.open_connection(
            "127.0.0.1", proxy.port, ssl=offering_http2(proxy.tls)
        )
        self.streams, self.goaways, self.settings = defaultdict(Exchange), [], {}
        self.encoder, self.decoder = hpack.Encoder(), hpack.Decoder(1 << 22)
        self.last, self.pongs, self.answers_pings, self.closed = -1, 0, True, False
        self.write(greeting + PREFACE + frame(SETTINGS, payload=struct.pack(">HI", 4, window)))
        if total:
            self.grant(0, total)
        self.reading = asyncio.create_task(self._read())
        await until(lambda: self.settings or self.closed)
        return self

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        self.reading.cancel()
        self.writer.transport.abort()

    def write(self, data):
        if not self.writer.is_closing():
            self.writer.write(data)

    def grant(self, stream, size):
        self.write(frame(WINDOW, 0, stream, struct.pack(">I", size)))

    def head(self, pairs, end=True):
        """The frames that open the next stream, which is then `last`."""
        self.last += 2
        block = self.encoder.encode(pairs, huffman=False)
        pieces = [block[at : at + 16_384] for at in range(0, len(block), 16_384)]
        return b"".join(
            frame(
                CONTINUATION if number else HEADERS,
                END_STREAM * (end and not number) | END_HEADERS * (number == len(pieces) - 1),
                self.last,
                piece,
            )
            for number, piece in enumerate(pieces)
        )

    def send(self, method, target, *headers, end=True):
        self.write(self.head(fields(method, target, *headers), end))
        return self.last

    async def upload(self, stream, body, end=True):
        """Within the stream's window."""
        exchange, at = self.streams[stream], 0
        while at < len(body):
            room = await until(lambda: self.settings[4] + exchange.granted)
            piece = body[at : at + min(room, 16_384)]
            self.write(frame(DATA, 0, stream, piece))
            at, exchange.granted = at + len(piece), exchange.granted - len(piece)
        if end:
            self.write(frame(DATA, END_STREAM, stream))

    async def response(self, stream=None):
        exchange = self.streams[stream or self.last]
        if not self.closed:
            await asyncio.wait_for(exchange.over.wait(), 20)
        return exchange

    async def get(self, target="/", *headers):
        return await self.response(self.send("GET", target, *headers))

    async def sync(self):
        """A barrier: the proxy has read all that was sent, and what it sent before has come."""
        for _ in range(2):  # an answer to a PING overtakes other frames
            wanted = self.pongs + 1
            self.write(frame(PING, payload=bytes(8)))
            await until(lambda wanted=wanted: self.pongs >= wanted or self.closed)

    async def goaway(self):
        """The code and the message of the last one."""
        await until(lambda: self.goaways)
        return self.goaways[-1][1:]

    async def _read(self):
        block = b""
        with contextlib.suppress(OSError, asyncio.IncompleteReadError):
            while True:
                start, flags, stream = struct.unpack(">IBI", await self.reader.readexactly(9))
                kind, payload = start & 255, await self.reader.readexactly(start >> 8)
                if kind in (HEADERS, CONTINUATION):
                    block += payload
                    if flags & END_HEADERS:
                        self._take_head(self.streams[stream], block)
                        block = b""
                else:
                    self._take(kind, flags, self.streams[stream], payload)
                if kind in (DATA, HEADERS) and flags & END_STREAM:
                    self.streams[stream].complete = True
                    self.streams[stream].over.set()
        self.closed = True
        self.writer.close()
        for exchange in self.streams.values():
            exchange.over.set()

    def _take_head(self, exchange, block):
        (_, status), *lines = self.decoder.decode(block, raw=True)
        if int(status) < 200:
            exchange.interim.append(Response(lines, status=int(status)))
        else:
            exchange.status, exchange.lines = int(status), lines

    def _take(self, kind, flags, exchange, payload):
        if kind == DATA:
            exchange.body += payload
        elif kind == RESET:
            exchange.reset = int.from_bytes(payload)
            exchange.over.set()
        elif kind == WINDOW:
            exchange.granted += int.from_bytes(payload)
        elif kind == GOAWAY:
            self.goaways.append((*struct.unpack(">II", payload[:8]), payload[8:].decode()))
        elif kind == SETTINGS and not flags:
            self.settings |= dict(struct.iter_unpack(">HI", payload))
            self.write(frame(SETTINGS, ACK))
        elif kind == PING and flags:
            self.pongs += 1
        elif kind == PING and self.answers_pings:
            self.write(frame(PING, ACK, 0, payload))


async def connect(scene, proxy, **options):
    return await scene.stack.enter_async_context(await Wire.open(proxy, **options))
