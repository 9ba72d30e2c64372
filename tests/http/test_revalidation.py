"""A 304 renews only what it vouches for, and header and body stay a pair."""

import asyncio

import pytest

from scene import CACHED, chunk, head, reply

OLD, NEW = "Mon, 01 Jan 2001 00:00:00 GMT", "Tue, 02 Jan 2001 00:00:00 GMT"
ROUTES = pytest.mark.parametrize("route", ["", 'max_staleness = 60\npolicy = "ttl"'])


@ROUTES
@pytest.mark.parametrize("reload", [False, True], ids=["expired", "reloaded"])
@pytest.mark.parametrize(
    ("stored", "claimed", "renews"),
    [
        ('ETag: "new"', 'ETag: "old"', False),
        ('ETag: W/"new"', 'ETag: W/"old"', False),
        (f"Last-Modified: {NEW}", f"Last-Modified: {OLD}", False),
        (f"Last-Modified: {NEW}", 'ETag: "old"', False),
        ('ETag: W/"new"', 'ETag: "new"', True),
        ('ETag: "new"', "X-Nothing: said", True),
    ],
)
async def test_a_304_for_another_version_is_followed_by_a_whole_fetch(
    scene, route, reload, stored, claimed, renews
):
    scene.origin.answer = reply("withdrawn", CACHED, stored)
    proxy = await scene.proxy(route)
    await proxy.get()
    scene.origin.answer = lambda seen: (
        reply("", CACHED, claimed, status=304)
        if seen["If-None-Match"] or seen["If-Modified-Since"]
        else reply("rolled back", CACHED, claimed)
    )
    scene.clock.advance(1 if reload else 61)
    first = await proxy.get("/", *["Cache-Control: no-cache"] * reload)
    assert {first.text, (await proxy.get()).text} == {"withdrawn" if renews else "rolled back"}
    assert scene.origin.count == (2 if renews else 3)


async def test_a_304_that_nobody_asked_for_is_a_bad_reply(scene):
    scene.origin.answer = reply("", CACHED, 'ETag: "a"', status=304)
    assert (await (await scene.proxy()).get()).status == 502


async def test_a_304_does_not_change_what_describes_the_bytes(scene):
    scene.origin.answer = reply("page", CACHED, 'ETag: "a"', "Content-Digest: sha-256=:right:")
    proxy = await scene.proxy()
    await proxy.get()
    lies = "Content-Digest: sha-256=:wrong:", "Content-Encoding: gzip", "Content-Length: 1"
    scene.origin.answer = head(CACHED, *lies, status=304)
    response = await proxy.get("/", "Cache-Control: no-cache")
    assert (response.text, response["Content-Digest"], response["Content-Encoding"]) == (
        "page",
        "sha-256=:right:",
        None,
    )


@pytest.mark.parametrize("chunked", [False, True])
async def test_a_range_of_an_expired_copy_is_cut_from_the_new_whole(scene, chunked):
    body = bytes(range(256)) * 8000

    async def answer(seen):
        yield head(
            CACHED, "Transfer-Encoding: chunked" if chunked else f"Content-Length: {len(body)}"
        )
        for part in (body[:999], body[999:]):
            await asyncio.sleep(0)
            yield chunk(part) if chunked else part
        yield chunk(b"") * chunked

    scene.origin.answer = answer
    proxy = await scene.proxy()
    await proxy.get()
    await proxy.settle()
    scene.clock.advance(61)
    ranges = [proxy.get("/", f"Range: bytes={at}-{at + 9}") for at in (5, 1_500_000)]
    assert [(r.status, r.body) for r in await asyncio.gather(*ranges)] == [
        (206, body[5:15]),
        (206, body[1_500_000:1_500_010]),
    ]


async def test_a_range_of_a_copy_that_has_outgrown_the_limit_goes_to_the_origin(scene):
    proxy = await scene.proxy("limits.object_size = 100")
    await proxy.get()
    scene.clock.advance(61)
    scene.origin.answer = lambda seen: (
        reply("x", "Content-Range: bytes 0-0/200", status=206)
        if seen["Range"]
        else reply("x" * 200, CACHED)
    )
    assert (await proxy.get("/", "Range: bytes=0-0")).status == 206
