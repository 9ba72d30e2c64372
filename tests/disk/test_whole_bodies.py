"""The matrix of whole bodies, with every copy on disk and none in memory."""

import threading

import pytest
from bodies import test_downloads as matrix
from disk.shelves import NO_MEMORY, disk

from scene.blocking import BlockingOrigin
from scene.matrix import around, pairwise, product

SLICE, OBJECT_SIZE = 64 * 1024, 256 * 1024
SIZES = [0, 1, *around(SLICE, 2 * SLICE, OBJECT_SIZE, 5 * SLICE, 8 * SLICE), 1500 * 1024]
EXCHANGES = matrix.EXCHANGES | {"back": ["plain"], "size": SIZES}


class Stage(matrix.Stage):
    async def open(self, scene):
        origin = scene.stack.enter_context(BlockingOrigin(self.answer, None))
        config = NO_MEMORY + disk(scene, "200MB", SLICE, OBJECT_SIZE)
        self.context, self.proxy = None, await scene.proxy(f'origin = "{origin.url}"\n{config}')
        self.gate, self.replies = threading.Event(), {}
        self.gate.set()

    async def play(self, number, case):
        """As for memory, but that a large body of a stated length is stored too."""
        target, body = f"/{number}", matrix.NOISE[number : number + case.size]
        self.replies[target] = matrix.on_the_wire(case, body), case.ending
        broken = "cut" in case.ending or (case.framing == "until close" and case.ending != "close")
        sound = not broken and case.ending != "reset"
        storable = case.way != "passed" and (case.size <= OBJECT_SIZE or case.framing == "length")
        responses, misses = [], self.proxy.misses
        if case.way == "hit":
            responses.append(await self.get(target))
            await self.proxy.stored()
        elif case.way == "collapsed":
            self.gate.clear()
        count = 3 if case.way == "collapsed" else 1
        visits = [self.get(target, case.client, case.reader) for _ in range(count)]
        if case.way == "collapsed":
            await self.proxy.waiting(misses + count)
        self.gate.set()
        responses += [await visit for visit in visits]
        await self.proxy.stored()
        for response in responses:
            whole = response.status == 200 and response.complete
            assert response.status != 200 or body.startswith(response.body), "wrong bytes"
            assert not whole or response.body == body, "short, and it does not show"
            assert whole or not sound, "cut for no reason"
            assert not (whole and broken), "passed off as complete"
        if sound and storable and case.way == "hit":
            assert responses[-1].hit
        self.replies[target] = b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nlater", "close"
        later = await self.get(target)
        assert later.complete
        assert later.body == (body if later.hit else b"later"), "stored short"
        if sound or broken:
            assert later.hit == (sound and storable)


async def run(scene, cases):
    await (stage := Stage()).open(scene)
    assert cases
    for number, case in enumerate(cases):
        try:
            await stage.play(number, case)
        except AssertionError as error:
            pytest.fail(f"{vars(case)}: {error!r:.100}")


async def test_every_pair_of_circumstances(scene):
    await run(scene, pairwise(product(EXCHANGES, matrix.possible)))


@pytest.mark.slow
async def test_every_size_in_every_way_and_framing_whole_and_cut(scene):
    fixed = {"client": ["HTTP/1.1"], "reader": ["slow"], "ending": ["close", "cut, close"]}
    await run(scene, product(EXCHANGES | fixed, matrix.possible))
