"""Conditional requests, HEAD and ranges."""

import pytest

from scene import CACHED, head, reply

TAG = 'ETag: "a"'


async def test_a_304_merges_headers_and_leaves_the_body_as_it_is(scene):
    scene.origin.answer = reply(
        "packed", CACHED, TAG, "Content-Encoding: odd", "X-A: 1", "X-B: 1", "xkey: t"
    )
    proxy = await scene.proxy()
    await proxy.get()
    scene.clock.advance(61)
    scene.origin.answer = head(
        CACHED, "Content-Length: 0", "Content-Encoding: other", "X-A: 2", status=304
    )
    for response in (await proxy.get(), await proxy.get()):
        assert (response.status, response.text, response["Content-Encoding"]) == (
            200,
            "packed",
            "odd",
        )
        assert (response["X-A"], response["X-B"], response["Via"]) == ("2", "1", "1.1 freshcache")
    assert (scene.origin.count, scene.origin.seen[1]["If-None-Match"]) == (2, '"a"')
    assert (await proxy.purge(tags=["t"]))["matched"] == 1


async def test_a_cold_cache_fills_from_conditional_clients(scene):
    scene.origin.answer = lambda seen: (
        reply("", status=304) if seen["If-None-Match"] else reply("page", CACHED, TAG)
    )
    proxy = await scene.proxy()
    for _ in range(2):
        response = await proxy.get("/", 'If-None-Match: "x", W/"a"')
        assert (response.status, response["ETag"], response.body) == (304, '"a"', b"")
    assert ((await proxy.get()).text, scene.origin.count) == ("page", 1)


async def test_preconditions_for_the_origin_go_to_the_origin(scene):
    proxy = await scene.proxy()
    await proxy.get()
    assert not (await proxy.get("/", 'If-Match: "z"')).hit
    assert scene.origin.seen[1]["If-Match"] == '"z"'


async def test_head_is_answered_from_a_copy_and_renews_or_expires_it(scene):
    scene.origin.answer = reply("page", CACHED, TAG)
    proxy = await scene.proxy()
    await proxy.get()
    response = await proxy.request("HEAD", "/")
    assert (response.hit, response["Content-Length"], response.body) == (True, "4", b"")
    scene.clock.advance(61)
    scene.origin.answer = head(CACHED, TAG, "Content-Length: 4", "X-New: 1")
    await proxy.request("HEAD", "/")
    renewed = await proxy.get()
    assert (renewed.hit, renewed["X-New"], renewed.text) == (True, "1", "page")
    scene.origin.answer = head(CACHED, 'ETag: "b"', "Content-Length: 4")
    await proxy.request("HEAD", "/", "Cache-Control: no-cache")
    scene.origin.answer = reply("next", CACHED)
    assert (await proxy.get()).text == "next"


@pytest.mark.parametrize(
    ("headers", "status", "text", "span"),
    [
        (["Range: bytes=2-4"], 206, "234", "bytes 2-4/10"),
        (["Range: bytes=7-"], 206, "789", "bytes 7-9/10"),
        (["Range: bytes=-2"], 206, "89", "bytes 8-9/10"),
        (["Range: bytes=8-99", 'If-Range: "a"'], 206, "89", "bytes 8-9/10"),
        (["Range: bytes=10-"], 416, "", "bytes */10"),
        (["Range: bytes=2-4", 'If-Range: "old"'], 200, "0123456789", None),
        (["Range: bytes=2-4", 'If-Range: W/"a"'], 200, "0123456789", None),
        (["Range: bytes=0-1,4-5"], 200, "0123456789", None),
        (["Range: bytes=5-2"], 200, "0123456789", None),
    ],
)
async def test_ranges_come_from_the_stored_body(scene, headers, status, text, span):
    scene.origin.answer = reply("0123456789", CACHED, TAG)
    proxy = await scene.proxy()
    await proxy.get()
    response = await proxy.get("/", *headers)
    assert (response.status, response.text, response["Content-Range"], response.hit) == (
        status,
        text,
        span,
        True,
    )


@pytest.mark.parametrize(("limit", "filled"), [(100, True), (5, False)])
async def test_a_part_is_never_served_as_the_whole(scene, limit, filled):
    part = reply("01", CACHED, "Content-Range: bytes 0-1/10", status=206)
    scene.origin.answer = lambda seen: part if seen["Range"] else reply("0123456789", CACHED)
    proxy = await scene.proxy(f"limits.object_size = {limit}")
    assert (await proxy.get("/", "Range: bytes=0-1")).text == "01"
    await proxy.settle()
    whole = await proxy.get()
    assert (whole.status, whole.text, whole.hit, scene.origin.count) == (
        200,
        "0123456789",
        filled,
        2,
    )
