"""Real nginx as an origin that closes, and clients that take minutes over one reply."""

import asyncio
import contextlib
import random
import socket
import ssl
import sys
import time

import pytest

from scene import CACHED, reply, until
from scene.blocking import BlockingClient, download, stalling
from scene.servers import nginx
from scene.tls import Authority

UNFRAMED = "ssi on; ssi_types *; chunked_transfer_encoding off;"
each_front = pytest.mark.parametrize("front", ["plain", "tls"])


def text(size):
    return random.Random(size).randbytes(size // 2).hex().encode()


async def before_nginx(scene, directives, front="plain", back="tls", config=""):
    """Returns the proxy, and its port with a client's TLS context."""
    authority = Authority(scene.folder)
    url = await nginx(
        scene, "", directives, authority.issue("127.0.0.1") if back == "tls" else None
    )
    proxy = await scene.proxy(f'origin = "{url}"\n{authority.config(front == "tls")}{config}')
    return proxy, (proxy.port, authority.trusting if front == "tls" else None)


@pytest.mark.parametrize("framing", ["", UNFRAMED], ids=["length", "until close"])
async def test_an_https_origin_that_closes_after_each_reply(scene, framing):
    proxy, where = await before_nginx(scene, f"keepalive_timeout 0; {framing}")
    for size in range(700_000, 3_000_000, 300_000):
        (scene.folder / str(size)).write_bytes(body := text(size))
        for hit in (False, True):
            response = await asyncio.to_thread(download, *where, f"/{size}")
            assert (response.complete, response.hit, len(response.body)) == (True, hit, size)
            assert body.startswith(response.body)
            assert hit or (response["Content-Length"] is None) == bool(framing)
            await proxy.stored()


async def test_the_origins_idle_timeout_passes_during_a_slow_download(scene):
    _, where = await before_nginx(scene, "keepalive_timeout 50ms;", config="bypass = true")

    async def fetch(size):
        (scene.folder / str(size)).write_bytes(body := text(size))
        pace = stalling(lambda: time.sleep(0.4))
        response = await asyncio.to_thread(download, *where, f"/{size}", pace=pace)
        assert (response.complete, len(response.body)) == (True, size)
        assert body.startswith(response.body)

    await asyncio.gather(*map(fetch, range(700_000, 3_500_000, 500_000)))


@each_front
@pytest.mark.parametrize("back", ["plain", "tls"])
@pytest.mark.parametrize("lingering", ["on", "off"])
@pytest.mark.parametrize("times", [8, pytest.param(100, marks=pytest.mark.slow)])
async def test_a_413_during_an_upload_reaches_the_client(scene, front, back, lingering, times):
    directives = f"client_max_body_size 1k; lingering_close {lingering};"
    _, where = await before_nginx(scene, directives, front, back)

    def upload():
        with BlockingClient(*where) as client:
            client.send("POST", "/", "Content-Length: 2000000", data=bytes(2_000_000))
            response = client.response()
        return response.status, response.complete

    assert [await asyncio.to_thread(upload) for _ in range(times)] == [(413, True)] * times


async def read_a_hit(scene, front, size, rate, *headers):
    """Read at `rate` bytes for each second of the proxy's clock."""
    authority, body, loop = Authority(scene.folder), text(size), asyncio.get_running_loop()
    scene.origin.answer = reply(body, CACHED)
    proxy = await scene.proxy(authority.config(front == "tls"))
    where = proxy.port, authority.trusting if front == "tls" else None, "/"
    await asyncio.to_thread(download, *where)
    await proxy.stored()
    began = scene.clock()

    async def reach(received):
        while scene.clock() < began + received / rate:
            scene.clock.advance(5)
            await proxy.enforce_timeouts()

    def pace(received):
        asyncio.run_coroutine_threadsafe(reach(received), loop).result()

    response = await asyncio.to_thread(download, *where, *headers, pace=pace)
    assert response.hit
    assert body.startswith(response.body)
    return response


@each_front
async def test_a_large_hit_outlasts_the_closing_of_its_connection(scene, front):
    response = await read_a_hit(scene, front, 15_000_000, 250_000, "Connection: close")
    assert (response.complete, len(response.body)) == (True, 15_000_000)


@each_front
async def test_stalled_clients_of_a_hit_share_its_body(scene, front):
    """A transport that copied or encrypted the whole would let go of the stored bytes."""
    authority = Authority(scene.folder)
    scene.origin.answer = reply(text(15_000_000), CACHED)
    proxy = await scene.proxy(authority.config(front == "tls"))
    proxy.tls = authority.trusting if front == "tls" else None
    await proxy.get()
    await proxy.stored()
    (entry,) = proxy.worker.engine.entries()
    await until(lambda: not proxy.worker.listener.connections)
    body = entry.payload.body
    before = sys.getrefcount(body)
    for _ in range(30):
        client = await scene.stack.enter_async_context(await proxy.connect())
        client.send("GET", "/")
        assert (await client.head()).hit
    holders = sys.getrefcount(body) - before
    assert holders >= 30


@each_front
@pytest.mark.parametrize("connection", ["keep-alive", "close"])
async def test_a_steady_slow_reader_is_not_idle(scene, front, connection):
    response = await read_a_hit(scene, front, 6_000_000, 10_000, f"Connection: {connection}")
    assert (response.complete, len(response.body)) == (True, 6_000_000)


@each_front
@pytest.mark.parametrize("connection", ["keep-alive", "close"])
async def test_a_reader_that_all_but_stops_is_cut_off_and_can_tell(scene, front, connection):
    response = await read_a_hit(scene, front, 2_000_000, 50, f"Connection: {connection}")
    assert not response.complete


@pytest.mark.parametrize("secure", [False, True])
async def test_a_hit_reaches_a_client_that_finishes_sending_in_the_same_packet(scene, secure):
    authority = Authority(scene.folder)
    proxy = await scene.proxy(authority.config() if secure else "")
    proxy.tls = authority.trusting if secure else None
    for _ in range(3):
        await proxy.get()

    def ask():
        request = b"GET / HTTP/1.1\r\nHost: site.test\r\n\r\n"
        with socket.create_connection(("127.0.0.1", proxy.port), timeout=20) as sock:
            if not secure:
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)
                sock.sendall(request)
                sock.shutdown(socket.SHUT_WR)
                return sock.recv(4096)
            incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
            tls = proxy.tls.wrap_bio(incoming, outgoing, server_hostname="127.0.0.1")
            while not tls.version():
                with contextlib.suppress(ssl.SSLWantReadError):
                    tls.do_handshake()
                sock.sendall(outgoing.read())
                incoming.write(b"" if tls.version() else sock.recv(65536))
            tls.write(request)
            with contextlib.suppress(ssl.SSLWantReadError):
                tls.unwrap()
            sock.sendall(outgoing.read())
            incoming.write(b"".join(iter(lambda: sock.recv(65536), b"")))
            return tls.read(4096)

    assert (await asyncio.to_thread(ask)).endswith(b"v1")
