"""A client gets every byte of a reply or can tell that it did not, and nothing short is stored.

A new protocol is one more entry in CLIENTS, and a new place for copies one more in STORES.
"""

import asyncio
import itertools
import random
import threading
import time
from functools import partial

import pytest

from scene import CACHED, chunk, head, http2
from scene.blocking import PATIENCE, BlockingOrigin, download, slowly, stalling
from scene.matrix import around, pairwise, product
from scene.tls import Authority

KIB = 1024
OBJECT_SIZE = 1024 * KIB
# A hit in one write, a TLS record, a write buffer, a read buffer, a shared body's window.
SIZES = [0, 1, *around(8 * KIB, 16 * KIB, 64 * KIB, 256 * KIB, 512 * KIB, OBJECT_SIZE), 3000 * KIB]
NOISE = random.Random(0).randbytes(max(SIZES) + 10_000)
CLIENTS = {
    "HTTP/1.1": download,
    "HTTP/1.1, closing": lambda *where, pace: download(*where, "Connection: close", pace=pace),
    "HTTP/1.0": partial(download, version="1.0"),
    "HTTP/2": http2.download,
}
STORES = {"memory": ""}
READERS = {
    "fast": lambda: None,
    "slow": lambda: slowly,
    "stalling": lambda: stalling(lambda: time.sleep(0.015)),
}
SETUPS = {"front": ["plain", "tls"], "back": ["plain", "tls"], "store": list(STORES)}
EXCHANGES = {
    "client": list(CLIENTS),
    "reader": list(READERS),
    "way": ["hit", "miss", "collapsed", "passed"],
    "framing": ["length", "chunked", "until close"],
    "ending": ["keep", "close", "drop", "reset", "cut, close", "cut, drop", "cut, reset"],
}


def possible(case):
    if case.back == "plain" and "drop" in case.ending:
        return False  # without TLS that is a close
    if case.framing == "until close":  # nobody could tell a cut that ends in a clean close
        return case.ending not in ("keep", "cut, close")
    return not (case.framing == "length" and "cut" in case.ending and case.size == 0)


def on_the_wire(case, body):
    lines = ["Cache-Control: no-store" if case.way == "passed" else CACHED]
    if case.framing == "length":
        lines.append(f"Content-Length: {len(body)}")
    elif case.framing == "chunked":
        lines.append("Transfer-Encoding: chunked")
        body = b"".join(chunk(body[at : at + 50_000]) for at in range(0, len(body), 50_000))
        body += chunk(b"")
    if "cut" in case.ending:
        body = body[: len(body) // 2 if case.size % 2 else -1]
    return head(*lines) + body


class Stage:
    async def open(self, scene, setup):
        authority = Authority(scene.folder)
        serving = authority.serving("127.0.0.1") if setup.back == "tls" else None
        origin = scene.stack.enter_context(BlockingOrigin(self.answer, serving))
        self.context = authority.trusting if setup.front == "tls" else None
        self.proxy = await scene.proxy(
            f'origin = "{origin.url}"\n{authority.config(setup.front == "tls")}'
            f"{STORES[setup.store]}\n[limits]\nobject_size = {OBJECT_SIZE}"
        )
        self.gate, self.replies = threading.Event(), {}

    def answer(self, peer, target, _):
        data, ending = self.replies[target]
        self.gate.wait(PATIENCE)
        peer.sock.sendall(data)
        if ending != "keep":
            peer.end(ending.removeprefix("cut, "))
        return ending == "keep"

    def get(self, target, client="HTTP/1.1", reader="fast"):
        where = self.proxy.port, self.context, target
        return asyncio.create_task(
            asyncio.to_thread(CLIENTS[client], *where, pace=READERS[reader]())
        )

    async def play(self, number, case):
        target, body = f"/{number}", NOISE[number : number + case.size]
        self.replies[target] = on_the_wire(case, body), case.ending
        unproven = case.framing == "until close" and case.ending != "close"
        broken = "cut" in case.ending or unproven
        sound = not broken and case.ending != "reset"  # a reset destroys what is still unsent
        storable = case.way != "passed" and case.size <= OBJECT_SIZE

        responses, misses = [], self.proxy.misses
        if case.way == "hit":
            responses.append(await self.get(target))
            await self.proxy.stored()
        elif case.way == "collapsed":
            self.gate.clear()
        visits = [self.get(target, case.client, case.reader)]
        if case.way == "collapsed":
            visits += [self.get(target), self.get(target, case.client, case.reader)]
            await self.proxy.waiting(misses + 3)
        self.gate.set()
        responses += await asyncio.gather(*visits)
        await self.proxy.stored()

        for response in responses:
            whole = response.status == 200 and response.complete
            assert response.status in (0, 200, 502)
            if response.status == 200:
                assert body.startswith(response.body), "wrong bytes"
            assert not whole or len(response.body) == len(body), "short, and it does not show"
            assert whole or not sound, "cut for no reason"
            assert not (whole and broken), "passed off as complete"
        if sound and storable and case.way == "hit":
            assert responses[-1].hit
        if sound and storable and case.way == "collapsed":
            assert sum("collapsed" in each["Cache-Status"] for each in responses) == 2

        self.replies[target] = head("Content-Length: 5", "Connection: close") + b"later", "close"
        later = await self.get(target)
        assert later.complete
        assert later.body == (body if later.hit else b"later"), "stored short"
        if sound or broken:
            assert later.hit == (sound and storable)


async def run(scene, setup, cases):
    stage, faults = Stage(), []
    await stage.open(scene, setup)
    stage.gate.set()
    cases = [case for case in cases if vars(setup).items() <= vars(case).items()]
    for number, case in enumerate(cases):
        try:
            await stage.play(number, case)
        except (AssertionError, TimeoutError) as error:
            faults.append(f"{vars(case)}: {error!r:.100}")
            if len(faults) == 5:
                break
    assert cases
    assert not faults, "\n".join(faults)


@pytest.fixture(scope="module")
def sample():
    return pairwise(product(SETUPS | EXCHANGES | {"size": SIZES}, possible))


each_setup = pytest.mark.parametrize(
    "setup", product(SETUPS), ids=lambda setup: "-".join(vars(setup).values())
)


@each_setup
async def test_every_pair_of_circumstances(scene, setup, sample):
    await run(scene, setup, sample)


@pytest.mark.slow
@each_setup
async def test_every_combination_with_the_sizes_in_turn(scene, setup):
    cases, sizes = product(SETUPS | EXCHANGES), random.Random(0).sample(SIZES, len(SIZES))
    for case, size in zip(cases, itertools.cycle([*sizes, 5000, 700_000])):  # a prime number
        case.size = size
    await run(scene, setup, filter(possible, cases))


@pytest.mark.slow
@each_setup
async def test_every_size_in_every_way_and_framing(scene, setup):
    fixed = {"client": ["HTTP/1.1, closing"], "reader": ["slow"], "ending": ["close"]}
    await run(scene, setup, product(SETUPS | EXCHANGES | fixed | {"size": SIZES}))
