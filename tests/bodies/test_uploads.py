"""The origin gets every byte of an upload, or can tell that it did not."""

import asyncio
import queue
import random
import socket
import ssl
import threading
import time

import pytest

from scene import chunk, reply, until
from scene.blocking import PATIENCE, BlockingClient, BlockingOrigin, slowly, stalling
from scene.matrix import around, pairwise, product
from scene.tls import Authority

SIZES = [2, *around(16 * 1024, 64 * 1024, 256 * 1024), 3_000_000]
NOISE = random.Random(0).randbytes(max(SIZES))
READERS = {
    "fast": lambda: None,
    "slow": lambda: slowly,
    "stalling": lambda: stalling(lambda: time.sleep(0.015)),
}
CASES = product(
    {
        "framing": ["length", "chunked", "HTTP/1.0"],
        "reader": list(READERS),
        "ending": ["whole", "close", "drop", "reset"],
        "size": SIZES,
    }
)


def upload(port, context, case, begun):
    body, line = NOISE[: case.size], f"Content-Length: {case.size}"
    if case.framing == "chunked":
        pieces = [body[at : at + 50_000] for at in range(0, len(body), 50_000)]
        body, line = b"".join(map(chunk, [*pieces, b""])), "Transfer-Encoding: chunked"
    version = "1.0" if case.framing == "HTTP/1.0" else "1.1"
    with BlockingClient(port, context) as client:
        if case.ending == "whole":
            client.send("POST", f"/{case.reader}", line, version=version, data=body)
            assert client.response().body == b"taken", case
        else:
            client.send("POST", f"/{case.reader}", line, version=version, data=body[:-1])
            assert begun.wait(PATIENCE), case
            client.end(case.ending)


@pytest.mark.parametrize("front", ["plain", "tls"])
@pytest.mark.parametrize("back", ["plain", "tls"])
@pytest.mark.parametrize("choose", [pairwise, pytest.param(list, marks=pytest.mark.slow)])
async def test_an_upload_is_whole_or_visibly_cut(scene, front, back, choose):
    authority, received, begun = Authority(scene.folder), queue.Queue(), threading.Event()

    def answer(peer, target, parser):
        begun.set()
        body, complete = peer.body(parser, READERS[target[1:]]())
        received.put((body, complete))
        if complete:
            peer.sock.sendall(reply("taken"))
        return complete

    serving = authority.serving("127.0.0.1") if back == "tls" else None
    origin = scene.stack.enter_context(BlockingOrigin(answer, serving))
    proxy = await scene.proxy(f'origin = "{origin.url}"\n{authority.config(front == "tls")}')
    context = authority.trusting if front == "tls" else None
    for case in choose(CASES):
        begun.clear()
        await asyncio.to_thread(upload, proxy.port, context, case, begun)
        body, complete = await asyncio.to_thread(received.get, timeout=PATIENCE)
        assert complete == (case.ending == "whole"), case
        assert NOISE.startswith(body), case
        assert len(body) == case.size or not complete, case


async def test_a_closure_alert_is_heard_with_the_bytes_that_fill_the_buffer(scene):
    authority = Authority(scene.folder)
    with socket.create_server(("127.0.0.1", 0)) as mute:  # no handshake, so nothing is sent on
        origin = f'origin = "https://127.0.0.1:{mute.getsockname()[1]}"\n'
        proxy = await scene.proxy(f"{origin}limits.connect_timeout = 60\n{authority.config()}")
        connections = proxy.worker.listener.connections
        with await asyncio.to_thread(BlockingClient, proxy.port, authority.trusting) as client:
            start = {"data": bytes(250_000)}
            await asyncio.to_thread(client.send, "POST", "/", "Content-Length: 999999", **start)
            await until(lambda: any(c.upload and c.upload._size > 250_000 for c in connections))
            client.sock.sendall(
                bytes(14_000)
            )  # the proxy cannot read before the alert is there too
            client.sock.setblocking(False)
            with pytest.raises(ssl.SSLWantReadError):
                client.sock.unwrap()
            await until(lambda: not connections, 5)
