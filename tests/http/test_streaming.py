"""Bodies of any size, both ways."""

import asyncio
import contextlib

import aiohttp
import pytest
from aiohttp import web

from scene import CACHED, chunk, head, reply, until

CHUNKED = "Transfer-Encoding: chunked"


@pytest.mark.parametrize(
    "cut", [head(CACHED, CHUNKED) + chunk(b"half"), head(CACHED, "Content-Length: 9") + b"half"]
)
async def test_a_cut_body_is_not_stored_and_the_client_can_tell(scene, cut):
    async def answer(seen):
        yield cut
        yield None

    scene.origin.answer = answer
    proxy = await scene.proxy()
    response = await proxy.get()
    assert response.status == 502 or not response.complete
    assert await proxy.metric("cache_items") == 0


async def test_an_old_client_learns_of_a_cut_body_by_a_reset(scene):
    async def answer(seen):
        yield head(CACHED, CHUNKED) + chunk(b"half")
        await until(lambda: received)
        yield None

    scene.origin.answer, received = answer, b""
    async with await (await scene.proxy()).connect() as client:
        client.writer.write(b"GET / HTTP/1.0\r\n\r\n")
        received = await client.reader.readuntil(b"half")
        with pytest.raises(ConnectionResetError):
            await client.reader.read()


async def test_event_streams_flow_at_once_and_starve_no_miss(scene):
    more = asyncio.Event()

    async def events(seen):
        yield head("Content-Type: text/event-stream", CHUNKED) + chunk(b"data: 1\n\n")
        await more.wait()
        yield chunk(b"data: 2\n\n")
        await asyncio.Event().wait()

    scene.origin.answer = lambda seen: events(seen) if seen.target == "/events" else reply("page")
    proxy = await scene.proxy("max_staleness = 60\nlimits.origin_requests = 8")
    async with contextlib.AsyncExitStack() as stack:
        clients = [await stack.enter_async_context(await proxy.connect()) for _ in range(200)]
        for client in clients:
            client.send("GET", "/events")
            await client.head()
            assert await client.piece() == b"data: 1\n\n"
        assert (await proxy.get("/page")).text == "page"
        for _ in range(2):
            await proxy.worker.housekeep()
            scene.clock.advance(3600)
        more.set()
        assert {await client.piece() for client in clients} == {b"data: 2\n\n"}


async def stalled(progress):
    """A barrier for back-pressure: a count that has stopped over many turns of the loop."""
    last, still = None, 0
    while still < 50:
        await asyncio.sleep(0.002)
        last, still = progress(), still + 1 if progress() == last else 0
    return last


@pytest.mark.parametrize("framing", ["Content-Length: 200000000", CHUNKED])
async def test_a_slow_client_slows_the_origin_down(scene, framing):
    sent = 0

    async def answer(seen):
        nonlocal sent
        yield head(CACHED, framing)
        for sent in range(1, 2001):  # noqa: B007
            yield chunk(bytes(100_000)) if framing == CHUNKED else bytes(100_000)
        yield chunk(b"") if framing == CHUNKED else b""

    scene.origin.answer = answer
    proxy = await scene.proxy('limits.object_size = "1MB"')
    async with await proxy.connect() as client:
        client.send("GET", "/")
        await client.head()
        assert await stalled(lambda: sent) < 600
        size = 0
        while piece := await client.piece():
            size += len(piece)
        assert size == 200_000_000


async def test_a_slow_origin_slows_an_upload_down(scene):
    async def never_read(reader, writer):
        writers.append(writer)

    writers, sent = [], 0
    async with await asyncio.start_server(never_read, "127.0.0.1", 0) as deaf:
        proxy = await scene.proxy(f'origin = "http://127.0.0.1:{deaf.sockets[0].getsockname()[1]}"')
        async with await proxy.connect() as client:

            async def upload():
                nonlocal sent
                client.send("PUT", "/", "Content-Length: 200000000")
                for sent in range(1, 2001):  # noqa: B007
                    client.writer.write(bytes(100_000))
                    await client.writer.drain()

            task = asyncio.create_task(upload())
            assert await stalled(lambda: sent) < 600
            task.cancel()
        writers[0].close()


async def test_uploads_arrive_whole_with_either_framing_and_after_100_continue(scene):
    scene.origin.answer = lambda seen: reply(str(len(seen.body)))
    proxy = await scene.proxy()
    async with await proxy.connect() as client:
        assert (await client.request("POST", "/", body=bytes(5_000_000))).text == "5000000"
        client.send("POST", "/", CHUNKED, "Expect: 100-continue")
        assert await client.reader.readuntil(b"\r\n\r\n") == b"HTTP/1.1 100 Continue\r\n\r\n"
        client.writer.write(chunk(b"abc") + chunk(b"de") + b"0\r\nX-Trailer: 1\r\n\r\n")
        assert (await client.response()).text == "5"
        await client.request("GET", "/next")
    assert [scene.origin.seen[1]["Expect"], scene.origin.seen[2]["X-Trailer"]] == [None, None]


async def test_websockets_pass_through(scene):
    async def echo(request):
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        async for message in socket:
            await socket.send_bytes(message.data)
        return socket

    app = web.Application()
    app.router.add_get("/ws", echo)
    runner = web.AppRunner(app)
    await runner.setup()
    scene.stack.push_async_callback(runner.cleanup)
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    proxy = await scene.proxy(f'origin = "http://127.0.0.1:{runner.addresses[0][1]}"')
    async with scene.session.ws_connect(f"http://127.0.0.1:{proxy.port}/ws") as socket:
        for message in (b"hello", bytes(1_000_000)):
            await socket.send_bytes(message)
            assert await socket.receive_bytes() == message
    with pytest.raises(aiohttp.WSServerHandshakeError, match="404"):
        await scene.session.ws_connect(f"http://127.0.0.1:{proxy.port}/none")


async def test_a_declined_upgrade_is_no_tunnel(scene):
    upgrade = b"GET /ws HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n"
    answer = await (await scene.proxy()).raw(upgrade + b"GET /hidden HTTP/1.1\r\nHost: a\r\n\r\n")
    assert answer.endswith(b"v1") and [seen.target for seen in scene.origin.seen] == ["/ws"]
