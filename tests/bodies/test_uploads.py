"""The origin gets every byte of an upload, or can tell that it did not."""

import asyncio
import queue
import random
import threading
import time

import pytest

from scene import chunk, reply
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
