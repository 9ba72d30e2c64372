"""Many clients, few origin requests."""

import asyncio

from scene import CACHED, chunk, head, reply, until

CHUNKED = "Transfer-Encoding: chunked"


async def test_simultaneous_misses_share_one_fetch(scene):
    proxy = await scene.proxy()
    scene.origin.gate.clear()
    waiting = asyncio.gather(*(proxy.get() for _ in range(50)))
    await proxy.waiting(50)
    scene.origin.gate.set()
    assert ({response.text for response in await waiting}, scene.origin.count) == ({"v1"}, 1)
    assert await proxy.metric("requests_total", outcome="collapsed") == 49


async def test_the_others_get_the_whole_body_when_the_first_client_hangs_up(scene):
    go_on = asyncio.Event()

    async def answer(seen):
        yield head(CACHED, CHUNKED) + chunk(b"first ")
        await go_on.wait()
        yield chunk(b"second") + chunk(b"")

    scene.origin.answer = answer
    proxy = await scene.proxy()
    async with await proxy.connect() as first:
        first.send("GET", "/")
        await first.head()
        assert await first.piece() == b"first "  # streamed, not held back
        others = asyncio.gather(proxy.get(), proxy.get())
        await proxy.waiting(3)
    go_on.set()
    assert [response.text for response in await others] == ["first second"] * 2
    assert ((await proxy.get()).text, scene.origin.count) == ("first second", 1)


async def test_an_uncacheable_url_takes_two_origin_delays_and_then_one(scene):
    scene.origin.answer = reply("own", "Cache-Control: private")
    proxy = await scene.proxy()
    first, second = scene.origin.gate, asyncio.Event()
    first.clear()
    waiting = asyncio.gather(*(proxy.get() for _ in range(100)))
    await proxy.waiting(100)
    await until(lambda: scene.origin.count == 1)
    scene.origin.gate = second
    first.set()
    await until(lambda: scene.origin.open_now == 99)  # side by side, not in a queue
    later = asyncio.gather(proxy.get(), proxy.get())
    await until(lambda: scene.origin.open_now == 101)
    second.set()
    assert all(response.text == "own" for response in [*await waiting, *await later])
    scene.origin.answer = reply("shared again", CACHED)
    assert [(await proxy.get()).hit for _ in range(2)] == [False, True]


async def test_origin_concurrency_is_capped_and_clients_go_before_refreshes(scene):
    scene.origin.answer = reply("page", CACHED + ", stale-while-revalidate=600")
    proxy = await scene.proxy("limits.origin_requests = 4\nlimits.refreshes = 2")
    for number in range(10):
        await proxy.get(f"/old/{number}")
    scene.clock.advance(61)
    scene.origin.gate.clear()
    for number in range(5):
        assert (await proxy.get(f"/old/{number}")).hit
    await until(lambda: scene.origin.open_now == 2)
    misses = asyncio.gather(*(proxy.get(f"/new/{number}") for number in range(30)))
    await proxy.waiting(40)
    await until(lambda: scene.origin.open_now == 4)
    for number in range(5, 10):
        assert (await proxy.get(f"/old/{number}")).hit
    scene.origin.gate.set()
    await misses
    assert scene.origin.most_open == 4
    assert all(seen.target.startswith("/new") for seen in scene.origin.seen[12:38])


async def test_a_body_that_outgrows_the_limit_still_reaches_every_waiter(scene):
    async def answer(seen):
        yield head(CACHED, CHUNKED)
        for _ in range(40):
            yield chunk(b"x" * 100_000)
        yield chunk(b"")

    scene.origin.answer = answer
    proxy = await scene.proxy('limits.object_size = "300kB"')
    scene.origin.gate.clear()
    waiting = asyncio.gather(*(proxy.get() for _ in range(3)))
    await proxy.waiting(3)
    scene.origin.gate.set()
    assert [(len(r.body), r.complete) for r in await waiting] == [(4_000_000, True)] * 3
    assert (await proxy.metric("cache_items"), proxy.worker.cache.spooled) == (0, 0)
