"""Origins that are down, slow, wrong or unusual."""

import pytest

from scene import CACHED, head, reply


async def test_down_is_502_and_slow_is_504(scene):
    proxy = await scene.proxy('limits.origin_timeout = "100ms"')
    scene.origin.gate.clear()
    assert [
        (await proxy.request(method, "/", body=body)).status
        for method, body in (("GET", None), ("POST", b"x"))
    ] == [504, 504]
    await scene.origin.stop()
    assert [(await proxy.request(method, "/")).status for method in ("GET", "POST")] == [502, 502]
    assert await proxy.metric("origin_errors_total", kind="unreachable") == 2


@pytest.mark.parametrize(
    "answer",
    [
        b"nonsense\r\n\r\n",
        head(CACHED, "Content-Length: 1", "Content-Length: 2") + b"ab",
        head(CACHED, "Content-Length: 3", "Transfer-Encoding: chunked") + b"0\r\n\r\n",
        head(CACHED, "Transfer-Encoding: gzip, chunked") + b"0\r\n\r\n",
        head(CACHED, "X-Big: " + "a" * 2_000_000, "Content-Length: 0"),
        head(CACHED, "X-A: a\rSet-Cookie: b", "Content-Length: 0"),
        None,
    ],
    ids=range(7),
)
async def test_a_bad_reply_is_502(scene, answer):
    scene.origin.answer = answer
    assert (await (await scene.proxy()).get()).status == 502


async def test_a_connection_closed_on_reuse_retries_a_get_and_never_an_upload(scene):
    scene.origin.answer = lambda seen: reply(seen.body) if seen.on_connection == 1 else None
    proxy = await scene.proxy()
    assert [(await proxy.get()).status for _ in range(3)] == [200] * 3
    assert (await proxy.request("PUT", "/", body=b"whole")).text == "whole"
    scene.origin.answer, before = None, scene.origin.count
    assert (await proxy.request("PUT", "/", body=b"once")).status == 502
    assert (await proxy.request("DELETE", "/")).status == 502
    assert scene.origin.count == before + 2


async def test_header_bytes_arrive_unchanged_both_ways(scene):
    lines = [
        'Content-Disposition: attachment; filename="\xe4.txt"',
        "Set-Cookie: a=1",
        "Set-Cookie: b=2; Expires=Wed, 01 Jan 2031",
    ]
    scene.origin.answer = reply(
        "", *lines, "Connection: X-Hop", "X-Hop: 1", "Keep-Alive: timeout=5"
    )
    proxy = await scene.proxy()
    response = await proxy.get(
        "/", "Cookie: n=\xe4", "X-Utf: \xc3\xa4", "TE: trailers", "Proxy-Authorization: x"
    )
    assert [b"%b: %b" % pair for pair in response.lines[:3]] == [
        line.encode("latin-1") for line in lines
    ]
    assert (response["X-Hop"], response["Keep-Alive"]) == (None, None)
    seen = scene.origin.seen[0]
    assert [seen[n] for n in ("Cookie", "X-Utf", "TE", "Proxy-Authorization")] == [
        "n=\xe4",
        "\xc3\xa4",
        None,
        None,
    ]


async def test_a_body_may_end_with_the_connection_and_follow_an_interim_reply(scene):
    async def answer(seen):
        yield head("Link: </a.css>", status=103) + head(CACHED) + b"page"
        yield None

    scene.origin.answer = answer
    proxy = await scene.proxy()
    assert ([(await proxy.get()).text for _ in range(2)], scene.origin.count) == (["page"] * 2, 1)


async def test_bytes_beyond_the_stated_length_are_dropped_with_their_connection(scene):
    scene.origin.answer = lambda seen: reply(f"v{seen.number}") + reply("smuggled")
    proxy = await scene.proxy()
    assert [(await proxy.get()).text for _ in range(2)] == ["v1", "v2"]
    assert scene.origin.seen[1].on_connection == 1
