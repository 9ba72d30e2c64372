"""Ordinary HTTP that other servers accept. Framing stays strict."""

import asyncio

import pytest

from scene import CACHED, head, reply, until

CHUNKED = "Transfer-Encoding: chunked"


async def test_raw_bytes_in_a_target_arrive_as_sent_and_share_the_escaped_key(scene):
    proxy = await scene.proxy()
    assert (await proxy.get("/caf\xc3\xa9?q=\xe9")).status == 200
    assert scene.origin.seen[0].target == r"/caf\xc3\xa9?q=\xe9"
    assert (await proxy.get("/caf%C3%A9?q=%e9")).hit


@pytest.mark.parametrize(
    ("method", "purges"),
    [("QUERY", False), ("PROPFIND", False), ("REFRESH", True), ("VERSION-CONTROL", True)],
)
async def test_any_method_passes_and_only_an_unsafe_one_purges(scene, method, purges):
    proxy = await scene.proxy()
    async with await proxy.connect() as client:
        client.send("GET", "/")
        client.send(method, "/", body=b"x")
        client.send("GET", "/")
        responses = [await client.response() for _ in range(3)]
    assert (scene.origin.seen[1].method, scene.origin.seen[1].body) == (method, b"x")
    assert responses[2].hit != purges


@pytest.mark.parametrize("extension", [b"; a=b", b' ;a = "x;\\"y" ;b', b" "])
async def test_chunk_extensions_are_dropped_both_ways(scene, extension):
    body = b"2%b\r\nab\r\n0%b\r\nX-Trailer: 1\r\n\r\n" % (extension, extension)
    scene.origin.answer = head(CHUNKED) + body
    async with await (await scene.proxy()).connect() as client:
        client.send("POST", "/", CHUNKED)
        client.writer.write(body)
        response = await client.response()
    assert (response.text, response.complete, scene.origin.seen[0].body) == ("ab", True, b"ab")


@pytest.mark.parametrize(
    "body",
    [
        b"2\nab\r\n",
        b"2;a\nb\r\nab\r\n",
        b"2\r\nabc\r\n",
        b"0x2\r\n",
        b"-2\r\n",
        b'2;a="\r\n',
        b"f" * 17 + b"\r\n",
        b"0\r\nGET / HTTP/1.1\r\n",
    ],
)
async def test_doubtful_chunks_are_refused(scene, body):
    sent = b"POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n" + body
    assert (await (await scene.proxy()).raw(sent)).startswith(b"HTTP/1.1 400 ")
    assert scene.origin.count == 0


async def test_max_forwards(scene):
    proxy = await scene.proxy()
    asked = [("OPTIONS", 0), ("TRACE", 0), ("OPTIONS", 3), ("GET", 0)]
    statuses = [(await proxy.request(m, "/", f"Max-Forwards: {hops}")).status for m, hops in asked]
    assert statuses == [200, 405, 200, 200]
    assert [seen["Max-Forwards"] for seen in scene.origin.seen] == ["2", "0"]


@pytest.mark.parametrize("method", ["GET", "POST"])
async def test_interim_replies_are_passed_on_at_once_and_never_stored(scene, method):
    heard = asyncio.Event()

    async def answer(seen):
        yield head(status=100) + head(status=102) + head("Link: </a.css>", "xkey: a", status=103)
        await heard.wait()
        yield reply("page", CACHED)

    scene.origin.answer = answer
    proxy = await scene.proxy()
    async with await proxy.connect() as client:
        client.send(method, "/")
        early = await client.reader.readuntil(b"a.css>\r\n\r\n")
        heard.set()
        assert early == head(status=102) + head("Link: </a.css>", status=103)
        assert (await client.response())["Link"] is None
    again = await proxy.raw(b"GET / HTTP/1.0\r\nHost: site.test\r\n\r\n")
    assert again.startswith(b"HTTP/1.1 200") and b"Link" not in again


@pytest.mark.parametrize(("status", "stored"), [(200, True), (599, False)])
async def test_must_understand_sets_no_store_aside_for_a_known_status(scene, status, stored):
    scene.origin.answer = reply("page", CACHED + ", no-store, must-understand", status=status)
    proxy = await scene.proxy()
    assert [(await proxy.get()).hit for _ in range(2)] == [False, stored]


async def test_a_pipeline_that_is_not_read_is_not_hoarded(scene):
    scene.origin.answer = reply("x" * 100_000, CACHED)
    proxy = await scene.proxy()
    await proxy.get()
    async with await proxy.connect() as client:
        for _ in range(2000):
            client.send("GET", "/")
        await until(lambda: proxy.metric("requests_total", outcome="hit"))
        assert await proxy.metric("requests_total", outcome="hit") < 200
        for _ in range(300):
            assert len((await client.response()).body) == 100_000
