"""A request by HTTP/2 is the same to the cache and to the origin as one by HTTP/1.1."""

import asyncio
import random
import sys

import pytest
from ngh2 import ErrorCode

from scene import CACHED, chunk, head, reply, until
from scene.http2 import (
    DATA,
    END_HEADERS,
    END_STREAM,
    HEADERS,
    PREFACE,
    RESET,
    connect,
    fields,
    frame,
    offering_http2,
)
from scene.tls import Authority

GET = fields("GET", "/")
NOISE = random.Random(0).randbytes(1_000_000)


async def start(scene, config="", **options):
    proxy = await scene.proxy(config)
    return proxy, await connect(scene, proxy, **options)


async def test_both_protocols_share_one_copy_and_the_log_tells_them_apart(scene):
    proxy, wire = await start(scene, f'access_log = "{scene.folder}/log"')
    first, second, third = await wire.get("/a"), await proxy.get("/a"), await wire.get("/a")
    assert [(r.text, r.hit) for r in (first, second, third)] == [("v1", False), *[("v1", True)] * 2]
    assert third["Content-Length"] == "2"
    assert third["Connection"] is None
    await proxy.enforce_timeouts()
    lines = (scene.folder / "log").read_text().splitlines()
    assert [line.split('"')[1] for line in lines] == [f"GET /a HTTP/{v}" for v in (2.0, 1.1, 2.0)]
    assert await proxy.metric("http2_streams_total") == 2
    assert await proxy.metric("http2_connections_total") == await proxy.metric("connections") == 1


async def test_it_can_be_turned_off(scene):
    plain = await scene.proxy("http2.enabled = false")
    assert (await plain.raw(PREFACE)).startswith(b"HTTP/1.1 505")
    authority = Authority(scene.folder)
    proxy = await scene.proxy(config := authority.config())
    for enabled, chosen in (("false", "http/1.1"), ("true", "h2")):
        await proxy.reload(f"{config}http2.enabled = {enabled}")
        async with await proxy.connect(ssl=offering_http2(authority.trusting)) as client:
            assert client.writer.get_extra_info("ssl_object").selected_alpn_protocol() == chosen


async def test_the_preface_counts_only_at_the_start_of_a_plain_connection(scene):
    proxy = await scene.proxy()
    async with await proxy.connect() as client:
        await client.request("GET", "/")
        client.writer.write(PREFACE)
        assert (await client.response()).status == 505
    async with await proxy.connect() as client:
        for byte in PREFACE:
            client.writer.write(bytes([byte]))
            await asyncio.sleep(0.001)
        assert (await client.reader.readexactly(9))[3] == 4
    authority = Authority(scene.folder)
    secure = await scene.proxy(authority.config())
    secure.tls = authority.trusting
    assert (await secure.raw(PREFACE)).startswith(b"HTTP/1.1 505")


async def test_what_the_origin_is_told(scene):
    _, wire = await start(scene)
    crumbs = [f"Cookie: c{n}=1" for n in range(300)]  # more than `header_count`
    await wire.get("/é", *crumbs, "TE: trailers", "X-Forwarded-For: 10.0.0.1")
    (seen,) = scene.origin.seen
    assert seen.all("Host") == ["site.test"]
    assert seen.all("Cookie") == ["; ".join(f"c{n}=1" for n in range(300))]
    assert (seen["X-Forwarded-For"], seen["TE"], seen["Transfer-Encoding"]) == (
        "127.0.0.1",
        None,
        None,
    )
    wire.write(wire.head([*GET[:2], GET[3], ("host", "other.test")]))
    assert (await wire.response()).status == 200
    assert scene.origin.seen[1]["Host"] == "other.test"


async def test_requests_that_differ_only_in_their_authority_are_kept_apart(scene):
    _, wire = await start(scene)
    for host in ("a.test", "b.test"):
        wire.write(wire.head([*GET[:2], (":authority", host), GET[3]]))
        assert not (await wire.response()).hit
    assert [seen["Host"] for seen in scene.origin.seen] == ["a.test", "b.test"]


def having(name, value):
    return [(n, value if n == name else v) for n, v in GET]


BROKEN = [
    *([*GET, ("x", value)] for value in ("a\r\nb: c", "a\nb", "a\rb", "a\0b", " a", "a\t")),
    *([*GET, (name, "a")] for name in ("X", "a b", "a:b", "a\r\nb", "", ":other", ":path")),
    *([*GET, (name, "a")] for name in ("connection", "keep-alive", "proxy-connection", "te")),
    [*GET, ("transfer-encoding", "chunked")],
    [*GET, ("upgrade", "websocket")],
    *([*GET, ("content-length", value)] for value in ("5", "-1", "0, 0", "+0")),
    *(having(":path", path) for path in ("/a b", "/ HTTP/1.1\r\nX: y", "", "a", "http://b/")),
    *(having(":method", method) for method in ("GET /x", "GET\r\n", "")),
    *(having(":authority", host) for host in ("a b", "a\r\nx: y", "user@site.test")),
    *(GET[:at] + GET[at + 1 :] for at in range(4)),
    [("x", "a"), *GET],
]
REFUSED = [
    (400, having(":method", "get")),
    (400, having(":scheme", "ftp")),
    (400, having(":path", "/#part")),
    (400, having(":authority", "a,b")),
    (400, [*GET, ("host", "other.test")]),
    (501, [(":method", "CONNECT"), (":authority", "site.test:443")]),
    (414, having(":path", "/" + "a" * 17_000)),
    (431, [*GET, *[("x", "a" * 33_000)] * 2]),
    (431, [*GET, *[("x", "a")] * 201]),
]


async def test_a_malformed_request_ends_only_its_stream_and_never_reaches_the_origin(scene):
    proxy, wire = await start(scene)
    for pairs in BROKEN:
        wire.write(wire.head(pairs))
        assert (await wire.response()).reset == ErrorCode.PROTOCOL_ERROR, pairs
    assert await proxy.metric("http2_refusals_total", reason="malformed") == len(BROKEN)
    for status, pairs in REFUSED:
        wire.write(wire.head(pairs))
        assert (await wire.response()).status == status, str(pairs)[:200]
    assert await proxy.metric("http2_refusals_total", reason="headers") == 3
    assert (await wire.get()).text == "v1"


@pytest.mark.parametrize("pieces", [[b"ab"], [b"abc", b"d"], [b"ab", b"cd"]])
async def test_a_body_of_another_length_than_stated_is_never_whole_at_the_origin(scene, pieces):
    _, wire = await start(scene)
    stream = wire.send("POST", "/", "Content-Length: 3", end=False)
    await until(lambda: scene.origin.tasks)
    for piece in pieces:
        await wire.upload(stream, piece, end=False)
        await wire.sync()
    await wire.upload(stream, b"")
    assert (await wire.response()).reset == ErrorCode.PROTOCOL_ERROR
    await until(lambda: not scene.origin.tasks)
    assert not scene.origin.seen


@pytest.mark.parametrize("stated", [True, False])
async def test_uploads_side_by_side(scene, stated):
    scene.origin.answer = lambda seen: reply(seen.body)
    _, wire = await start(scene)

    async def echo(size):
        stream = wire.send("POST", "/", *[f"Content-Length: {size}"] * stated, end=False)
        await wire.upload(stream, NOISE[:size])
        assert (await wire.response(stream)).body == NOISE[:size]

    await asyncio.gather(*map(echo, (0, 1, 16_384, 131_071, 131_072, 131_073, 1_000_000)))


async def test_a_body_may_end_with_trailers_or_turn_out_empty(scene):
    _, wire = await start(scene)
    opening = wire.head(fields("POST", "/"), end=False) + frame(DATA, 0, 1, b"abc")
    trailers = wire.encoder.encode([("x-late", "1")])
    wire.write(opening + frame(HEADERS, END_STREAM | END_HEADERS, 1, trailers))
    await wire.response()
    assert (scene.origin.seen[0].body, scene.origin.seen[0]["X-Late"]) == (b"abc", None)
    await wire.get()
    wire.write(wire.head(GET, end=False) + frame(DATA, END_STREAM, wire.last))
    assert (await wire.response()).hit


async def test_a_query_as_large_as_the_window_is_cached(scene):
    _, wire = await start(scene, 'limits.query_size = "128KiB"\nhttp2.upload_window = "64KiB"')
    for hit in (False, True):
        stream = wire.send("QUERY", "/", "Content-Type: text/plain", end=False)
        await wire.upload(stream, NOISE[:130_000])
        assert (await wire.response()).hit == hit


async def test_interim_responses_head_and_responses_without_a_body(scene):
    _, wire = await start(scene)
    scene.origin.answer = head("Link: </a.css>", status=103) + reply("page", CACHED)
    stream = wire.send("POST", "/", "Expect: 100-continue", "Content-Length: 1", end=False)
    await until(lambda: wire.streams[stream].interim)
    await wire.upload(stream, b"x")
    interim = (await wire.response()).interim
    assert [(each.status, each["Link"]) for each in interim] == [(100, None), (103, "</a.css>")]
    scene.origin.answer = reply("page", CACHED, 'ETag: "1"')
    await wire.get()
    only_head = await wire.response(wire.send("HEAD", "/"))
    assert (only_head.complete, only_head["Content-Length"], only_head.body) == (True, "4", b"")
    current = await wire.get("/", 'If-None-Match: "1"')
    assert (current.status, current.complete) == (304, True)
    scene.origin.answer = head("Content-Length: 0", "Keep-Alive: timeout=5", status=204)
    empty = await wire.get("/empty")
    assert (empty.status, empty["Content-Length"], empty["Keep-Alive"]) == (204, None, None)


async def test_a_large_head_of_a_response_is_passed_on(scene):
    scene.origin.answer = reply("page", *(f"X-{n}: {'a' * 1000}" for n in range(200)))
    _, wire = await start(scene)
    assert (await wire.get())["X-199"] == "a" * 1000


async def test_a_body_that_is_cut_short_resets_its_stream_alone(scene):
    async def answer(seen):
        yield head("Transfer-Encoding: chunked") + chunk(b"start")
        await until(lambda: wire.streams[1].body)
        yield None if seen.target == "/cut" else chunk(b"")

    scene.origin.answer = answer
    _, wire = await start(scene)
    cut, whole = await asyncio.gather(wire.get("/cut"), wire.get("/whole"))
    assert (cut.body, cut.complete, cut.reset) == (b"start", False, ErrorCode.INTERNAL_ERROR)
    assert (whole.body, whole.complete) == (b"start", True)


async def test_a_client_that_cancels_frees_the_origin(scene):
    async def answer(seen):
        yield head("Transfer-Encoding: chunked", "Cache-Control: no-store") + chunk(b"start")
        await seen.reader.read()

    scene.origin.answer = answer
    _, wire = await start(scene)
    for _ in range(2):
        stream = wire.send("GET", f"/{wire.last}")
        await until(lambda stream=stream: wire.streams[stream].body)
    wire.write(frame(RESET, 0, 1, bytes(4)))
    await until(lambda: len(scene.origin.tasks) == 1)
    await wire.__aexit__()
    await until(lambda: not scene.origin.tasks)


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("ending", ["reset", "close", "drop"])
async def test_an_upload_that_is_given_up_is_never_whole_at_the_origin(scene, stated, ending):
    _, wire = await start(scene)
    stream = wire.send("POST", "/", *["Content-Length: 200000"] * stated, end=False)
    await wire.upload(stream, NOISE[:200_000], end=False)
    await until(lambda: scene.origin.tasks)
    if ending == "reset":
        wire.write(frame(RESET, 0, stream, bytes(4)))
    else:
        (wire.writer.close if ending == "close" else wire.writer.transport.abort)()
    await until(lambda: not scene.origin.tasks)
    assert not scene.origin.seen


async def test_a_client_that_leaves_within_its_handshake_is_no_error(scene, caplog):
    proxy = await scene.proxy(Authority(scene.folder).config())
    async with await proxy.connect() as client:
        client.writer.write_eof()
        await client.reader.read()
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


async def test_stalled_streams_share_the_stored_body_and_hold_up_no_other(scene):
    scene.origin.answer = reply(NOISE, CACHED)
    proxy, wire = await start(scene, window=1000)
    await proxy.get()
    await proxy.stored()
    (entry,) = proxy.worker.engine.entries()
    body = entry.payload.body
    before = sys.getrefcount(body)
    streams = [wire.send("GET", "/") for _ in range(30)]
    await wire.sync()
    holders = sys.getrefcount(body) - before
    assert holders >= 30
    wire.grant(streams[-1], len(NOISE))
    assert (await wire.response()).body == NOISE
    assert {len(wire.streams[each].body) for each in streams[:-1]} == {1000}
    await wire.__aexit__()
    await until(lambda: sys.getrefcount(body) == before)


@pytest.mark.parametrize("stall", ["window", "socket"])
async def test_a_stalled_client_holds_the_origin_back(scene, stall):
    sent = 0

    async def answer(_):
        nonlocal sent
        yield head("Content-Length: 200000000", "Cache-Control: no-store")
        while sent < 200:
            yield NOISE
            sent += 1

    scene.origin.answer = answer
    _, wire = await start(scene, **{"window": 0} if stall == "window" else {})
    wire.reading.cancel()
    wire.send("GET", "/")
    await until(lambda: scene.origin.seen)
    earlier = None
    while earlier != sent:
        earlier = sent
        await asyncio.sleep(0.1)
    assert sent < 40


async def test_a_shutdown_finishes_open_streams_and_names_the_last(scene):
    proxy, wire = await start(scene, "limits.shutdown_timeout = 30")
    idle = await connect(scene, proxy)
    scene.origin.gate.clear()
    wire.answers_pings = False
    wire.send("GET", "/a")
    await until(lambda: scene.origin.seen)
    stopping = asyncio.create_task(proxy.stop())
    await wire.goaway()
    wire.send("GET", "/b")  # as if it had crossed the first GOAWAY
    await until(lambda: len(wire.goaways) == 2)
    assert [each[:2] for each in wire.goaways] == [(2**31 - 1, 0), (3, 0)]
    assert idle.closed and idle.goaways[-1][:2] == (0, 0)
    wire.send("GET", "/late")
    scene.origin.gate.set()
    assert [(await wire.response(stream)).text for stream in (1, 3)] == ["v1", "v2"]
    await asyncio.wait_for(stopping, 10)
    assert scene.origin.count == 2


@pytest.mark.parametrize("priority", [(), ("Priority: u=3",)], ids=["unstated", "stated"])
async def test_a_large_download_does_not_hold_up_a_later_response(scene, priority):
    scene.origin.answer = lambda seen: reply(NOISE if seen.target == "/large" else "small", CACHED)
    proxy, wire = await start(scene, total=0)
    for target in ("/large", "/small"):
        await proxy.get(target)
    await proxy.stored()
    large = wire.send("GET", "/large", *priority)
    await wire.sync()
    small = wire.send("GET", "/small", *priority)
    await wire.sync()
    wire.grant(0, 50_000)
    await wire.sync()
    assert (wire.streams[small].complete, wire.streams[large].complete) == (True, False)


async def test_the_more_urgent_response_goes_first(scene):
    scene.origin.answer = reply(NOISE, CACHED)
    proxy, wire = await start(scene, total=0)
    await proxy.get()
    await proxy.stored()
    image = wire.send("GET", "/", "Priority: u=5, i")
    await wire.sync()
    script = wire.send("GET", "/", "Priority: u=1")
    await wire.sync()
    wire.grant(0, len(NOISE))
    await wire.sync()
    await until(lambda: sum(len(each.body) for each in wire.streams.values()) > len(NOISE) + 65_000)
    assert (len(wire.streams[script].body), len(wire.streams[image].body)) == (len(NOISE), 65_535)
