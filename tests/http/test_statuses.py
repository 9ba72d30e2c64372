"""Which statuses are stored or stood in for, and what `Cache-Status` says."""

import asyncio

import pytest

from scene import CACHED, reply

MANAGED = 'max_staleness = 100\npolicy = "ttl"'
NEVER = {206, 407, 408, 412, 416, 428, 429, 431, 511}
USUAL = {200, 203, 204, 300, 301, 308, 404, 405, 410, 414}
STATUSES = NEVER | USUAL | {201, 302, 307, 400, 403, 451, 500, 501, 503, 505}


@pytest.mark.parametrize(
    ("route", "lines", "stored"),
    [
        ("", [CACHED], STATUSES - NEVER),
        ("", [], set()),
        (MANAGED, [CACHED], {status for status in STATUSES - NEVER if status < 500}),
        (MANAGED, [], USUAL),
    ],
)
async def test_the_statuses_that_are_stored(scene, route, lines, stored):
    scene.origin.answer = lambda seen: reply("", *lines, status=int(seen.target[1:]))
    proxy = await scene.proxy(route)
    for status in STATUSES:
        await proxy.get(f"/{status}")
    assert {status for status in STATUSES if (await proxy.get(f"/{status}")).hit} == stored


@pytest.mark.parametrize("route", ["", MANAGED])
@pytest.mark.parametrize(("status", "seen"), [(503, 200), (501, 501), (505, 505), (511, 511)])
async def test_a_copy_stands_in_only_for_a_passing_failure(scene, route, status, seen):
    scene.origin.answer = reply("good", CACHED + ", stale-if-error=600")
    proxy = await scene.proxy(route)
    await proxy.get()
    scene.clock.advance(61)
    scene.origin.answer = reply("bad", status=status)
    assert (await proxy.get()).status == seen


async def test_a_guessed_lifetime_is_at_most_a_day(scene):
    scene.origin.answer = reply("page", "Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT")
    proxy = await scene.proxy()
    await proxy.get()
    assert (await proxy.get())["Cache-Status"] == "freshcache; hit; ttl=86399"


async def test_private_holds_against_cdn_cache_control(scene):
    scene.origin.answer = reply("own", "Cache-Control: private", "CDN-Cache-Control: max-age=60")
    proxy = await scene.proxy()
    assert [(await proxy.get()).hit for _ in range(2)] == [False, False]


async def test_cache_status_and_the_metric_name_the_same_outcome(scene):
    page = reply("page", CACHED + ", stale-while-revalidate=30", 'ETag: "a"')
    answers = {"/own": reply("own", "Set-Cookie: a=b"), "/bad": b"nonsense"}
    scene.origin.answer = lambda seen: answers.get(
        seen.target, reply("", status=304) if seen["If-None-Match"] else page
    )
    proxy = await scene.proxy()
    scene.origin.gate.clear()
    together = asyncio.gather(proxy.get(), proxy.get())
    await proxy.waiting(2)
    scene.origin.gate.set()
    responses = sorted(await together, key=lambda response: response["Cache-Status"])
    for seconds, path in [(20, "/"), (43.5, "/"), (200, "/"), (0, "/own"), (0, "/bad")]:
        scene.clock.advance(seconds)
        responses.append(await proxy.get(path))
        await proxy.stored()
        await proxy.settle()
    said = {
        "collapsed": "fwd=uri-miss; fwd-status=200; collapsed",
        "miss": "fwd=uri-miss; fwd-status=200; stored",
        "hit": "hit; ttl=39",
        "stale": "hit; ttl=-4; detail=stale-while-revalidate",
        "revalidated": "fwd=stale; fwd-status=304; stored",
        "pass": "fwd=uri-miss; fwd-status=200; detail=set-cookie",
        "error": "fwd=uri-miss; detail=bad-reply",
    }
    assert [r["Cache-Status"] for r in responses] == [f"freshcache; {s}" for s in said.values()]
    assert [await proxy.metric("requests_total", outcome=name) for name in said] == [1] * 7
