"""Visitors do not feel a failing origin while a usable copy exists."""

import asyncio

import pytest

from scene import CACHED, head, reply, until

SPARE = "Cache-Control: max-age=60, stale-if-error=600"


async def cut(seen):
    yield head(SPARE, "Content-Length: 100") + b"half"
    await asyncio.sleep(0.01)
    yield None


async def hang(seen):
    await asyncio.Event().wait()


async def stall(seen):
    yield head(SPARE, "Content-Length: 100") + b"half"
    await asyncio.Event().wait()


FAILURES = {"hang": hang, "stall": stall, "cut": cut, "close": None, "nonsense": b"nonsense"} | {
    status: reply("error", CACHED, status=status) for status in (408, 429, 500, 503, 504, 522)
}


@pytest.mark.parametrize("failure", FAILURES)
async def test_after_one_failure_stale_comes_at_once_and_retries_are_in_the_background(
    scene, failure
):
    scene.origin.answer = reply("good", SPARE)
    proxy = await scene.proxy('limits.origin_timeout = "50ms"')
    await proxy.get()
    scene.clock.advance(61)
    scene.origin.answer = FAILURES[failure]
    assert (await proxy.get()).text == "good"
    for _ in range(2):
        scene.clock.advance(31)
        assert [(r.text, r.hit) for r in [await proxy.get(), await proxy.get()]] == [
            ("good", True)
        ] * 2
        await proxy.settle()
    assert await proxy.metric("origin_requests_total", reason="revalidate") == 1
    scene.origin.answer = reply("better", SPARE)
    scene.clock.advance(31)
    await proxy.get()
    await proxy.settle()
    assert (await proxy.get()).text == "better"


@pytest.mark.parametrize(("failure", "whole_origin"), [("hang", True), (522, True), (500, False)])
async def test_an_origin_that_is_down_is_down_for_the_other_urls_too(scene, failure, whole_origin):
    scene.origin.answer = reply("good", SPARE)
    proxy = await scene.proxy('limits.origin_timeout = "50ms"')
    for path in ("/a", "/b"):
        await proxy.get(path)
    scene.clock.advance(61)
    scene.origin.answer = FAILURES[failure]
    assert [(await proxy.get(path)).hit for path in ("/a", "/b")] == [False, whole_origin]


async def test_only_a_good_reply_stands_in(scene):
    scene.origin.answer = lambda seen: reply(f"error {seen.number}", SPARE, status=502)
    proxy = await scene.proxy()
    for number in (1, 2, 3):
        assert {(await proxy.get()).text for _ in range(2)} == {f"error {number}"}
        scene.clock.advance(61)


@pytest.mark.parametrize(
    ("slow", "other"),
    [
        ("/poll?id={n}", "/page"),
        ("/api/poll/{n}", "/api/items/1"),
        ("/api/poll?{n}", "/api/items"),
        ("/wait/{name}", "/page/1"),
    ],
)
async def test_long_polls_starve_no_other_url(scene, slow, other):
    over = asyncio.Event()

    async def answer(seen):
        if seen.target != other:
            await over.wait()
        return reply("answer", "Cache-Control: no-store")

    scene.origin.answer = answer
    proxy = await scene.proxy("limits.origin_requests = 32")
    polls = asyncio.gather(*(proxy.get(slow.format(n=n, name="x" * (n + 1))) for n in range(50)))
    await proxy.waiting(50)
    await until(lambda: scene.origin.open_now >= 28)
    assert (await proxy.get(other)).status == 200
    over.set()
    assert {response.status for response in await polls} == {200}
    assert scene.origin.most_open <= 32
