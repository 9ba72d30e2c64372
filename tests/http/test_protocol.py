"""HTTP/1.x on the client's side: framing, limits, timeouts and TLS."""

import asyncio
import json
import ssl

import pytest
import trustme

from scene import CACHED, reply, until

GET = b"GET / HTTP/1.1\r\nHost: a\r\n"
POST = b"POST / HTTP/1.1\r\nHost: a\r\n"


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (b"nonsense\r\n\r\n", 400),
        (b"\x16\x03\x01\x02\x00", 400),
        (b"GET / HTTP/1.1\r\nConnection: close\r\n\r\n", 400),
        (GET + b"Host: b\r\nConnection: close\r\n\r\n", 400),
        (b"GET / HTTP/1.1\r\nHost: a/b\r\nConnection: close\r\n\r\n", 400),
        (GET + b"Bad Name: 1\r\n\r\n", 400),
        (GET + b"A: 1\r\n folded\r\n\r\n", 400),
        (b"GET / HTTP/1.1\nHost: a\n\n", 400),
        (POST + b"Content-Length: 1\r\nContent-Length: 2\r\n\r\nab", 400),
        (POST + b"Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 400),
        (POST + b"Content-Length: +1\r\n\r\na", 400),
        (POST + b"Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n", 400),
        (POST + b"Transfer-Encoding: chunked\r\n\r\nzz\r\n", 400),
        (b"POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 400),
        (b"CONNECT site.test:443 HTTP/1.1\r\nHost: site.test\r\n\r\n", 501),
        (b"GET / HTTP/2.0\r\nHost: a\r\n\r\n", 505),
        (GET + b"Expect: magic\r\nConnection: close\r\n\r\n", 417),
        (b"GET /" + b"a" * 17_000 + b" HTTP/1.1\r\nHost: a\r\n\r\n", 414),
        (GET + b"A: " + b"a" * 70_000 + b"\r\n\r\n", 431),
        (GET + b"A: " + b"a" * 500_000, 431),
        (GET + b"A: 1\r\n" * 201 + b"\r\n", 431),
    ],
    ids=lambda value: str(value)[-40:],
)
async def test_bad_requests_are_refused_and_the_proxy_carries_on(scene, data, status):
    proxy = await scene.proxy()
    assert (await proxy.raw(data)).startswith(b"HTTP/1.1 %d " % status)
    assert ((await proxy.get()).status, scene.origin.count) == (200, 1)


async def test_ordinary_large_requests_pass(scene):
    proxy = await scene.proxy()
    assert (await proxy.get("/" + "a" * 9000, "Cookie: a=" + "b" * 5000)).status == 200


async def test_pipelined_requests_are_answered_in_order(scene):
    scene.origin.answer = lambda seen: reply(seen.target + seen.body.decode(), CACHED)
    proxy = await scene.proxy()
    await proxy.get("/hit")
    paths = ["/miss", "/hit", "/other", "/hit"] * 30
    async with await proxy.connect() as client:
        for path in paths:
            client.send("GET", path)
        client.send("POST", "/post", body=b"!")
        client.writer.write(b"nonsense\r\n\r\n")
        assert [(await client.response()).text for _ in range(121)] == [*paths, "/post!"]
        assert (await client.response()).status == 400


async def test_a_request_may_come_a_byte_at_a_time_and_be_followed_by_a_half_close(scene):
    proxy = await scene.proxy()
    for data in (GET + b"\r\n", b"BAN / HTTP/1.1\r\nHost: a\r\nCache-Tags: a\r\n\r\n"):
        async with await proxy.connect() as client:
            for byte in data:
                client.writer.write(bytes([byte]))
                for _ in range(3):
                    await asyncio.sleep(0)
            client.writer.write_eof()
            assert (await client.reader.read()).startswith(b"HTTP/1.1 200")


async def test_http_1_0(scene):
    scene.origin.answer = (
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\npage\r\n0\r\n\r\n"
    )
    proxy = await scene.proxy()
    answer = await proxy.raw(b"GET / HTTP/1.0\r\n\r\n")
    assert answer.endswith(b"Connection: close\r\n\r\npage") and b"chunked" not in answer
    scene.origin.answer = reply("page", CACHED)
    answer = await proxy.raw(
        b"GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\nGET / HTTP/1.0\r\n\r\n"
    )
    assert answer.count(b"\r\n\r\npage") == 2


async def test_the_body_of_an_upgrade_request_is_a_body(scene):
    hidden = b"GET /hidden HTTP/1.1\r\nHost: a\r\n\r\n"
    async with await (await scene.proxy()).connect() as client:
        await client.request("POST", "/", "Connection: Upgrade", "Upgrade: h2c", body=hidden)
        await client.request("GET", "/next", "Connection: Upgrade", "Upgrade: h2c")
        await client.request("OPTIONS", "*")
    assert [(s.target, s.body, s["Upgrade"]) for s in scene.origin.seen] == [
        ("/", hidden, None),
        ("/next", b"", None),
        ("*", b"", None),
    ]


async def pass_time(scene, proxy, seconds):
    await proxy.worker.housekeep()
    scene.clock.advance(seconds)
    await proxy.worker.housekeep()


async def test_slow_heads_stalled_bodies_and_idle_clients_time_out(scene):
    proxy = await scene.proxy()
    async with (
        await proxy.connect() as slow,
        await proxy.connect() as idle,
        await proxy.connect() as stalled,
    ):
        slow.writer.write(GET)
        stalled.send("POST", "/", "Content-Length: 10")
        await idle.request("GET", "/")
        await until(
            lambda: any(c.upload and c.upload.wanted for c in proxy.worker.listener.connections)
        )
        await pass_time(scene, proxy, 16)
        assert (await slow.response()).status == 408
        assert (await idle.request("GET", "/")).hit
        await pass_time(scene, proxy, 76)
        assert await idle.reader.read() == b""
        assert (await stalled.response()).status == 408


async def test_connections_are_limited(scene):
    proxy = await scene.proxy("limits.connections = 1")
    async with await proxy.connect() as first:
        await first.request("GET", "/")
        refused = await proxy.get()
        assert (refused.status, refused.text) == (503, "more than 1 connections are open\n")
        assert (await first.request("GET", "/")).hit


async def test_shutdown_lets_open_requests_finish(scene):
    proxy = await scene.proxy("limits.shutdown_timeout = 30")
    scene.origin.gate.clear()
    waiting = asyncio.create_task(proxy.get())
    await until(lambda: scene.origin.count)
    stopping = asyncio.create_task(proxy.stop())
    await until(lambda: proxy.worker.listener.draining)
    assert [(await proxy.admin(path))[0] for path in ("/readyz", "/healthz")] == [503, 200]
    scene.origin.gate.set()
    response = await waiting
    await stopping
    assert (response.text, response["Connection"]) == ("v1", "close")


async def test_tls_on_both_sides(scene):
    authority, folder = trustme.CA(), scene.folder
    certificate = authority.issue_cert("127.0.0.1")
    authority.cert_pem.write_to_path(folder / "ca.pem")
    certificate.private_key_and_cert_chain_pem.write_to_path(folder / "site.pem")
    serving, trusting = (
        ssl.create_default_context(ssl.Purpose.CLIENT_AUTH),
        ssl.create_default_context(),
    )
    certificate.configure_cert(serving)
    authority.configure_trust(trusting)
    origin = await scene.new_origin(ssl=serving)
    assert (await (await scene.proxy(f'origin = "{origin.url}"')).get()).status == 502
    proxy = await scene.proxy(
        f'origin = "{origin.url}"\norigin_ca = "ca.pem"\ntls = {{cert = "site.pem", key = "site.pem"}}'
    )
    async with await proxy.connect(ssl=trusting) as client:
        assert [(await client.request("GET", "/")).hit for _ in range(3)] == [False, True, True]
    assert origin.seen[0]["X-Forwarded-Proto"] == "https"


@pytest.mark.parametrize("form", ["combined", "json"])
async def test_the_access_log_has_every_request_and_keeps_text_as_text(scene, form):
    proxy = await scene.proxy(f'access_log = "access.log"\naccess_log_format = "{form}"')
    for _ in range(3):
        await proxy.get('/a"b', 'User-Agent: x" \xe4', "Authorization: secret")
    await proxy.stop()
    lines = (scene.folder / "access.log").read_text().splitlines()
    assert len(lines) == 3 and "secret" not in lines[0]
    if form == "json":
        assert (
            json.loads(lines[0]).items()
            >= {"target": '/a"b', "status": 200, "bytes": 2, "host": "site.test"}.items()
        )
    else:
        assert lines[0].endswith(r'"GET /a\x22b HTTP/1.1" 200 2 "-" "x\x22 \xE4"')


async def test_requests_on_one_connection_share_only_fields_that_are_the_same(scene):
    scene.origin.answer = lambda seen: reply(seen["Cookie"] or "nobody", "Cache-Control: private")
    proxy = await scene.proxy()
    async with await proxy.connect() as client:
        for cookie in ("a=1", "a=1", "a=2", None, "a=2"):
            response = await client.request("GET", "/", *[f"Cookie: {cookie}"] * bool(cookie))
            assert response.body.decode() == (cookie or "nobody")
