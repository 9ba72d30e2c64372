"""Nobody gets another visitor's reply."""

import asyncio

import pytest

from scene import CACHED, reply

ROUTES = pytest.mark.parametrize("route", ["", 'max_staleness = "1m"\npolicy = "ttl"'])


@ROUTES
@pytest.mark.parametrize(
    "header",
    [
        "Set-Cookie: id=1",
        "Cache-Control: private",
        "Cache-Control: No-Store",
        "Vary: Accept, *",
        'Cache-Control: private="X-User"',
        "Cache-Control: max-age=5; private",
        "CDN-Cache-Control: private",
    ],
)
async def test_a_private_reply_reaches_nobody_else_stored_or_waiting(scene, route, header):
    scene.origin.answer = lambda seen: reply(seen["X-User"], CACHED, header)
    proxy = await scene.proxy(route)
    scene.origin.gate.clear()
    waiting = asyncio.gather(*(proxy.get("/", f"X-User: {name}") for name in "abc"))
    await proxy.waiting(3)
    scene.origin.gate.set()
    assert [response.text for response in await waiting] == list("abc")
    assert (await proxy.get("/", "X-User: d")).text == "d"


@ROUTES
@pytest.mark.parametrize(
    ("directives", "shared"),
    [
        ("max-age=60", False),
        ("max-age=0, must-revalidate", False),
        ("max-age=60, public", True),
        ("s-maxage=60", True),
    ],
)
async def test_authorization(scene, route, directives, shared):
    scene.origin.answer = lambda seen: reply(
        seen["Authorization"] or "anonymous", f"Cache-Control: {directives}"
    )
    proxy = await scene.proxy(route)
    await proxy.get("/", "Authorization: secret")
    assert (await proxy.get()).text == ("secret" if shared else "anonymous")
    assert (await proxy.get("/", "Authorization: other")).text == ("secret" if shared else "other")


async def test_a_cookie_passes_through_a_managed_route_unless_the_reply_is_public(scene):
    scene.origin.answer = lambda seen: reply(
        seen["Cookie"] or "none", f"Cache-Control: {seen.target[1:]}"
    )
    proxy = await scene.proxy('max_staleness = 60\npolicy = "ttl"')
    for cookie in ("id=1", None, "id=2", "id=2", None):
        assert (await proxy.get("/x", *([f"Cookie: {cookie}"] if cookie else []))).text == (
            cookie or "none"
        )
    assert scene.origin.count == 4
    await proxy.get("/public", "Cookie: id=1")
    assert (await proxy.get("/public", "Cookie: id=2")).hit


async def test_cookies_can_be_ignored_or_keyed(scene):
    scene.origin.answer = lambda seen: reply(seen["Cookie"] or "none")
    proxy = await scene.proxy(
        'max_staleness = 60\npolicy = "ttl"\n[key]\nignore_cookies = ["_ga*"]\ncookies = ["lang"]'
    )
    for cookie, text, hit in [
        ("_ga=1; _gat=2", "none", False),
        ("_ga=3", "none", True),
        ("lang=de; _ga=1", "lang=de", False),
        ("_ga=9; lang=de", "lang=de", True),
        ("lang=fr", "lang=fr", False),
        ("lang=de; id=1", "lang=de; id=1", False),
    ]:
        response = await proxy.get("/", f"Cookie: {cookie}")
        assert (response.text, response.hit) == (text, hit)


async def test_a_304_that_sets_a_cookie_gives_it_to_its_own_visitor_only(scene):
    scene.origin.answer = reply("page", CACHED, 'ETag: "a"')
    proxy = await scene.proxy()
    await proxy.get()
    scene.clock.advance(61)
    scene.origin.answer = reply("", CACHED, "Set-Cookie: id=1", status=304)
    mine = await proxy.get()
    assert (mine.text, mine["Set-Cookie"]) == ("page", "id=1")
    scene.origin.answer = reply("page", CACHED)
    assert (await proxy.get())["Set-Cookie"] is None


async def test_the_origin_client_keeps_no_cookies_follows_nothing_and_adds_nothing(scene):
    scene.origin.answer = reply("", "Set-Cookie: id=1", "Location: /elsewhere", status=302)
    proxy = await scene.proxy(f'origin = "http://localhost:{scene.origin.port}"')
    assert [(await proxy.get()).status for _ in range(2)] == [302, 302]
    await proxy.request("POST", "/", body=b"x")
    for seen in scene.origin.seen:
        assert [
            seen[n] for n in ("Cookie", "Accept", "Accept-Encoding", "User-Agent", "Content-Type")
        ] == [None] * 5


async def test_hosts_do_not_share(scene):
    proxy = await scene.proxy()
    texts = [
        (await proxy.get("/", f"Host: {host}")).text for host in ("a.test", "b.test", "A.test:80")
    ]
    assert texts == ["v1", "v2", "v1"]


async def test_forwarding_headers_are_believed_from_trusted_proxies_only(scene):
    claims = (
        "X-Forwarded-For: 192.0.2.1",
        "X-Forwarded-Host: evil.test",
        "X-Forwarded-Proto: https",
        "X_Forwarded_Port: 1",
    )
    await (await scene.proxy()).get("/", *claims)
    seen = scene.origin.seen[0]
    assert [seen[c.split(":")[0]] for c in claims] == ["127.0.0.1", "site.test", "http", None]
    assert seen["Forwarded"] == 'for=127.0.0.1;host="site.test";proto=http'

    proxy = await scene.proxy('trusted_proxies = ["127.0.0.0/8"]')
    await proxy.get("/", *claims)
    seen = scene.origin.seen[1]
    assert (seen["X-Forwarded-For"], seen["X-Forwarded-Proto"]) == ("192.0.2.1, 127.0.0.1", "https")
    assert not (
        await proxy.get("/", "X-Forwarded-Proto: http")
    ).hit  # or a redirect to https would loop
    assert (await proxy.get("/", "X-Forwarded-For: 192.0.2.9", *claims[1:])).text == "v2"


OLD = "Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT"


@ROUTES
@pytest.mark.parametrize("first", ["Cookie: editor=1", "X-Reader: 1"])
@pytest.mark.parametrize(
    "header",
    [
        "Cache-Control: no-cache, must-revalidate, max-age=0",
        "Cache-Control: max-age=60, no-cache",
        "Cache-Control: max-age=0, stale-while-revalidate=60",
        "Expires: 0",
        "X-Heuristic: only",
    ],
)
async def test_without_a_stated_lifetime_cookies_and_readers_share_nothing(
    scene, route, header, first
):
    def answer(seen):  # one ETag for everybody, as WordPress's feed has
        if seen["If-None-Match"]:
            return reply("", header, 'ETag: "feed"', status=304)
        return reply(seen["Cookie"] or "public", header, OLD, 'ETag: "feed"')

    scene.origin.answer = answer
    proxy = await scene.proxy(route)
    await proxy.get("/", first)
    for _ in range(3):
        assert (await proxy.get()).text == "public"
        assert (await proxy.get("/", "Cookie: editor=2")).text == "editor=2"


@pytest.mark.parametrize("cookies", [("a=1", None, "b=2"), (None, "a=1", None)])
async def test_nor_do_they_when_they_wait_for_one_fetch(scene, cookies):
    scene.origin.answer = lambda seen: reply(seen["Cookie"] or "public", OLD)
    proxy = await scene.proxy()
    scene.origin.gate.clear()
    visits = []
    for cookie in cookies:
        visits.append(asyncio.ensure_future(proxy.get("/", *[f"Cookie: {cookie}"] * bool(cookie))))
        await proxy.waiting(len(visits))
    scene.origin.gate.set()
    assert [(await visit).text for visit in visits] == [each or "public" for each in cookies]


async def test_a_stated_lifetime_is_shared_whatever_the_cookies(scene):
    proxy = await scene.proxy()
    await proxy.get("/", "Cookie: _ga=1")
    assert [(await proxy.get("/", *lines)).hit for lines in ([], ["Cookie: a=2"])] == [True, True]
