"""One stored reply, in the codings that its clients take."""

import asyncio
import gzip
import random
import threading

import brotli
import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshcache.proxy.rules import codings
from scene import CACHED, chunk, head, reply

PAGE = b"<p>The same words, again and again.</p>" * 200
HTML, GZIP, TAG = "Content-Type: text/html; charset=utf-8", "Accept-Encoding: gzip, br", 'ETag: "a"'
CODED = {
    "gzip": gzip.compress(PAGE),
    "br": brotli.compress(PAGE),
    "zstd": codings.zstd.compress(PAGE),
}


async def test_one_reply_serves_clients_with_and_without_gzip(scene):
    scene.origin.answer = reply(PAGE, CACHED, HTML, TAG, "Accept-Ranges: bytes", "Content-MD5: x")
    proxy = await scene.proxy()
    for _ in range(3):
        small, plain = await proxy.get("/", GZIP), await proxy.get()
        assert (gzip.decompress(small.body), plain.body) == (PAGE, PAGE)
        assert (small["Content-Encoding"], small["ETag"], small["Content-MD5"]) == (
            "gzip",
            'W/"a"',
            None,
        )
        assert (plain["Content-Encoding"], plain["ETag"]) == (None, '"a"')
        assert small["Vary"] == plain["Vary"] == "Accept-Encoding"
    assert (await proxy.get("/", "Accept-Encoding: gzip;q=0")).body == PAGE
    assert (await proxy.request("HEAD", "/", GZIP))["Content-Length"] == str(len(small.body))
    same = await proxy.get("/", GZIP, 'If-None-Match: W/"a"')
    assert (same.status, same["ETag"], same["Vary"]) == (304, 'W/"a"', "Accept-Encoding")
    assert (scene.origin.count, await proxy.metric("cache_items")) == (1, 1)
    assert await proxy.metric("cache_bytes") > len(PAGE) + len(small.body)


@pytest.mark.parametrize("coding", CODED)
@pytest.mark.parametrize("vary", ["Vary: Accept-Encoding", "X-Vary: forgotten"])
async def test_the_origins_own_coding_is_kept_and_undone_for_others(scene, coding, vary):
    scene.origin.answer = reply(
        CODED[coding], CACHED, HTML, TAG, vary, f"Content-Encoding: {coding}"
    )
    proxy = await scene.proxy()
    own = await proxy.get("/", f"Accept-Encoding: {coding}")
    plain = await proxy.get()
    assert (own.body, own["ETag"], plain.body, plain["ETag"]) == (
        CODED[coding],
        '"a"',
        PAGE,
        'W/"a"',
    )
    assert gzip.decompress((await proxy.get("/", "Accept-Encoding: gzip")).body) == PAGE
    assert scene.origin.count == 1


async def test_gzip_is_made_once_and_off_the_event_loop(scene, monkeypatch):
    threads, encode = [], codings.encode
    monkeypatch.setattr(
        codings,
        "encode",
        lambda *given: threads.append(threading.current_thread()) or encode(*given),
    )
    whole = reply(PAGE, CACHED, HTML, TAG)
    scene.origin.answer = lambda seen: reply("", CACHED, status=304) if seen.number == 2 else whole
    proxy = await scene.proxy()
    for _ in range(3):
        for response in await asyncio.gather(*(proxy.get("/", GZIP) for _ in range(5))):
            assert gzip.decompress(response.body) == PAGE
        scene.clock.advance(61)
    assert (scene.origin.count, len(threads)) == (3, 1)
    assert threads != [threading.current_thread()]


async def test_ranges_never_join_two_codings(scene):
    date = "Mon, 01 Jan 2001 00:00:00 GMT"
    scene.origin.answer = reply(PAGE, CACHED, HTML, TAG, f"Last-Modified: {date}")
    proxy = await scene.proxy()
    await proxy.get("/", GZIP)
    for condition, status in [
        ("X: y", 206),
        ('If-Range: "a"', 206),
        ('If-Range: W/"a"', 200),
        (f"If-Range: {date}", 200),
    ]:
        response = await proxy.get("/", GZIP, "Range: bytes=3-9", condition)
        assert response.status == status
        if status == 206:
            assert (response.body, response["Content-Encoding"], response["ETag"]) == (
                PAGE[3:10],
                None,
                '"a"',
            )


@pytest.mark.parametrize(
    ("config", "body", "lines", "asked"),
    [
        ("compress = false", PAGE, [HTML], []),
        ("", PAGE, [HTML, "Cache-Control: no-transform"], []),
        ("", PAGE, [HTML], ["Cache-Control: no-transform"]),
        ("", PAGE, [HTML, "Cache-Control: private"], []),
        ("", PAGE, ["Content-Type: image/png"], []),
        ("", b"short", [HTML], []),
        ("", random.Random(0).randbytes(999), [HTML], []),
    ],
    ids=["off", "reply", "request", "personal", "image", "short", "incompressible"],
)
async def test_what_is_left_as_it_came(scene, config, body, lines, asked):
    scene.origin.answer = reply(body, CACHED, *lines)
    proxy = await scene.proxy(config)
    for _ in range(2):
        response = await proxy.get("/", GZIP, *asked)
        assert (response.body, response["Content-Encoding"]) == (body, None)


@pytest.mark.parametrize(
    "body", [CODED["gzip"][:-9], gzip.compress(bytes(10**6))], ids=["cut", "bomb"]
)
async def test_a_body_that_cannot_be_undone_stays_a_variant(scene, body):
    scene.origin.answer = lambda seen: (
        reply(body, CACHED, HTML, "Vary: Accept-Encoding", "Content-Encoding: gzip")
        if seen["Accept-Encoding"]
        else reply("plain", CACHED, HTML, "Vary: Accept-Encoding")
    )
    proxy = await scene.proxy('[limits]\nobject_size = "100kB"')
    for _ in range(2):
        assert [(await proxy.get("/", *lines)).body for lines in ([GZIP], [])] == [body, b"plain"]
    assert scene.origin.count == 2


async def test_a_streamed_miss_says_that_it_varies(scene):
    more = asyncio.Event()

    async def answer(seen):
        yield head(CACHED, HTML, "Transfer-Encoding: chunked") + chunk(PAGE)
        await more.wait()
        yield chunk(b"")

    scene.origin.answer = answer
    proxy = await scene.proxy()
    async with await proxy.connect() as client:
        client.send("GET", "/", GZIP)
        first = await client.head()
        more.set()
        assert (first["Vary"], (await client.response(head=first)).body) == (
            "Accept-Encoding",
            PAGE,
        )
    await proxy.settle()
    assert gzip.decompress((await proxy.get("/", GZIP)).body) == PAGE


@pytest.mark.parametrize(("config", "compressed"), [("", True), ("send_via = true", False)])
async def test_an_origin_that_does_not_compress_for_via_still_does(scene, config, compressed):
    scene.origin.answer = lambda seen: (
        reply(PAGE, HTML) if seen["Via"] else reply(CODED["gzip"], HTML, "Content-Encoding: gzip")
    )
    proxy = await scene.proxy(config)
    for method in ("GET", "GET", "POST"):
        assert ((await proxy.request(method, "/", GZIP)).body == CODED["gzip"]) == compressed
    assert (await proxy.get("/", GZIP, "CDN-Loop: " + ", ".join(["freshcache"] * 8))).status == 508


async def test_a_restart_compresses_again(scene):
    scene.origin.answer = reply(PAGE, CACHED, HTML)
    proxy = await scene.proxy('state_dir = "state"')
    await proxy.get("/", GZIP)
    size = await proxy.metric("cache_bytes")
    await proxy.stop()
    proxy = await scene.proxy('state_dir = "state"')
    await proxy.settle()
    assert gzip.decompress((await proxy.get("/", GZIP)).body) == PAGE
    assert (scene.origin.count, await proxy.metric("cache_bytes")) == (1, size)


@given(st.sampled_from(list(CODED)), st.integers(0, 60), st.binary(max_size=3))
def test_a_damaged_body_decodes_within_the_limit_or_not_at_all(coding, at, junk):
    body = CODED[coding][:at] + junk + CODED[coding][at + 1 :]
    content = codings.decode(coding.encode(), body, len(PAGE))
    assert content == PAGE if body == CODED[coding] else len(content or b"") <= len(PAGE)


@pytest.mark.parametrize("coding", ["br", "zstd", "gzip"])
async def test_curl_decodes_each_coding_that_is_made(scene, coding):
    text = "".join(f"<p>paragraph {number}</p>" for number in range(2000))
    scene.origin.answer = reply(text, CACHED, "Content-Type: text/html")
    proxy = await scene.proxy('compress = ["zstd", "BR", "gzip"]')
    for _ in range(2):
        options = (
            "-sS",
            "--noproxy",
            "*",
            "--compressed",
            "-H",
            f"Accept-Encoding: {coding}",
            "-D",
            "-",
        )
        curl = await asyncio.create_subprocess_exec(
            "curl", *options, f"http://127.0.0.1:{proxy.port}/", stdout=-1
        )
        headers, _, body = (await curl.communicate())[0].decode().partition("\r\n\r\n")
        assert f"Content-Encoding: {coding}" in headers and body == text
    assert scene.origin.count == 1 == await proxy.metric("compressed_total", coding=coding)
