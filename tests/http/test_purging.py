"""Purges: who may, what goes, and that it stays gone."""

import asyncio

import pytest

from scene import CACHED, reply, until
from scene.processes import FRESHCACHE, run

TAGGED = {
    "/a": "Surrogate-Key: a x",
    "/b": "X-Magento-Tags: b,x",
    "/dir/c": 'Cache-Groups: "node:1"',
    "/": "xkey: home",
}


async def filled(scene, config=""):
    scene.origin.answer = lambda seen: reply(
        f"v{seen.number}", CACHED, TAGGED.get(seen.target, "X-A: 1")
    )
    proxy = await scene.proxy(config)
    for path in TAGGED:
        response = await proxy.get(path)
        assert not (response["Surrogate-Key"] or response["X-Magento-Tags"] or response["xkey"])
    return proxy


async def gone(proxy):
    return " ".join([path for path in TAGGED if not (await proxy.get(path)).hit])


@pytest.mark.parametrize(
    ("method", "target", "headers", "purged"),
    [
        ("PURGE", "/a", [], "/a"),
        ("PURGE", "/", [], "/"),
        ("PURGE", "/nothing", [], ""),
        ("PURGE", "/a", ["Host: other.test"], ""),
        ("PURGE", "https://site.test/a", ["Host: 127.0.0.1"], "/a"),
        ("PURGE", "/dir/.*", ["X-Purge-Method: regex"], "/dir/c"),
        ("PURGE", "/.*", ["X-Purge-Method: regex"], "/a /b /dir/c /"),
        ("PURGE", "/", ["X-Purge-Method: tags", "X-Cache-Tags-Pattern: a|b"], "/a /b"),
        ("PURGE", "/", ["X-Magento-Tags-Pattern: ((^|,)a(,|$))|((^|,)b(,|$))"], "/a /b"),
        ("PURGE", "/", ["X-Magento-Tags-Pattern: .*", "Host: varnish"], "/a /b /dir/c /"),
        ("BAN", "/", ["Cache-Tags: node:1 a"], "/a /dir/c"),
        ("BAN", "/", ["Purge-Cache-Tags: node:1|b"], "/b /dir/c"),
        ("BAN", "/", [r"X-Cache-Tags: (^|,)(a|node\:1)(,|$)"], "/a /dir/c"),
        ("BAN", "/", ["X-Url: ^/dir/"], "/dir/c"),
        ("PURGEKEYS", "/", ["xkey-purge: a home"], "/a /"),
        ("PURGEKEYS", "/", ["xkey-softpurge: x"], "/a /b"),
        ("PURGE", "/", ["Surrogate-Key: b", "Fastly-Soft-Purge: 1"], "/b"),
    ],
)
async def test_existing_clients_work_unchanged(scene, method, target, headers, purged):
    proxy = await filled(scene)
    async with await proxy.connect() as client:
        await client.request("GET", "/a")
        for _ in range(2):
            assert (await client.request(method, target, *headers)).status == 200
    assert await gone(proxy) == purged


@pytest.mark.parametrize(
    ("method", "target", "header"),
    [
        ("PURGE", "/(a+)+b", "X-Purge-Method: regex"),
        ("BAN", "/", "X-Cache-Tags: a.*b"),
        ("BAN", "/", "X-A: 1"),
        ("PURGE", "/", "Surrogate-Key:"),
    ],
)
async def test_other_patterns_are_refused(scene, method, target, header):
    proxy = await filled(scene)
    assert (await proxy.request(method, target, header)).status == 400
    assert await gone(proxy) == ""


async def test_who_may_purge(scene):
    proxy = await filled(scene, 'token = "sesame"')
    for header in (
        "X-Forwarded-For: 192.0.2.1",
        "Forwarded: for=192.0.2.1",
        "Via: 1.1 front",
        "Origin: http://page.test",
    ):
        assert (
            await proxy.request("PURGE", "/a", header, "Authorization: Bearer wrong")
        ).status == 403
    assert await gone(proxy) == ""
    assert (
        await proxy.request(
            "PURGE", "/a", "X-Forwarded-For: 192.0.2.1", "Authorization: Bearer sesame"
        )
    ).status == 200
    assert (await (await scene.proxy("purge_from = []")).request("PURGE", "/a")).status == 403


async def test_the_admin_api_and_the_command(scene):
    proxy = await filled(scene)
    await proxy.get("/a", "Host: other.test")
    assert (await proxy.purge(urls=["/a"]))["matched"] == 2
    await proxy.purge(prefixes=["https://site.test/dir"], tags=["home"])
    assert await gone(proxy) == "/a /dir/c /"
    assert await run(
        scene, *FRESHCACHE, "purge", "/", "--tag", "x", "--admin", proxy.admin_url
    ) == (0, "Purged 3 copies.\n")
    await proxy.notify(tags=["node:1"])
    assert await gone(proxy) == "/a /b /dir/c /"


@pytest.mark.parametrize(
    "name",
    [
        "Surrogate-Key",
        "xkey",
        "Cache-Tag",
        "Cache-Tags",
        "X-Cache-Tags",
        "Purge-Cache-Tags",
        "X-Magento-Tags",
        "Cache-Groups",
    ],
)
async def test_each_tag_header_works_and_clients_see_only_cache_groups(scene, name):
    value = '"t"' if name == "Cache-Groups" else None
    scene.origin.answer = reply("page", CACHED, f"{name}: {value or 't'}")
    proxy = await scene.proxy()
    assert [(await proxy.get())[name] for _ in range(2)] == [value] * 2
    assert (await proxy.purge(tags=["t"]))["matched"] == 1


async def test_one_purge_takes_every_variant(scene):
    scene.origin.answer = reply("page", CACHED, "Vary: X-Kind")
    proxy = await scene.proxy()
    for kind in "ab":
        await proxy.get("/", f"X-Kind: {kind}")
    await proxy.request("PURGE", "/")
    assert await proxy.metric("cache_items") == 0


@pytest.mark.parametrize("what", [{"urls": ["/"]}, {"tags": ["t"]}, {"prefixes": ["/"]}])
@pytest.mark.parametrize("call", ["purge", "notify"])
async def test_a_purge_beats_a_fetch_that_began_before_it(scene, what, call):
    scene.origin.answer = lambda seen: reply(f"v{seen.number}", CACHED, "Surrogate-Key: t")
    proxy = await scene.proxy()
    slow = scene.origin.gate
    slow.clear()
    before = asyncio.create_task(proxy.get())
    await until(lambda: scene.origin.count)
    scene.origin.gate = asyncio.Event()
    scene.origin.gate.set()
    await proxy.admin(f"/v1/{call}", what)
    assert (await proxy.get()).text == "v2"
    slow.set()
    assert [(await before).text, (await proxy.get()).text] == ["v1", "v2"]


async def test_a_304_does_not_bring_a_purged_body_back(scene):
    scene.origin.answer = reply("old", CACHED, 'ETag: "same"')
    proxy = await scene.proxy()
    await proxy.get()
    scene.clock.advance(61)
    scene.origin.answer = lambda seen: (
        reply("", status=304) if seen["If-None-Match"] else reply("new", CACHED)
    )
    scene.origin.gate.clear()
    waiting = asyncio.create_task(proxy.get())
    await until(lambda: scene.origin.count == 2)
    await proxy.purge(urls=["/"])
    scene.origin.gate.set()
    assert (await waiting).text == "new"


@pytest.mark.parametrize(("soft", "status"), [(True, 200), (False, 502)])
async def test_only_a_soft_purge_leaves_a_copy_for_an_outage(scene, soft, status):
    proxy = await filled(scene)
    await proxy.purge(urls=["/a"], soft=soft)
    await scene.origin.stop()
    assert (await proxy.get("/a")).status == status


async def test_unsafe_requests_invalidate_on_their_own_host(scene):
    proxy = await filled(scene)
    usual = scene.origin.answer
    for status, headers, purged in [
        (500, ["Location: /b"], ""),
        (200, ["Location: http://other.test/b", "Content-Location: dir/c"], "/a /dir/c"),
        (303, ["Location: /b", 'Cache-Group-Invalidation: "node:1"'], "/a /b /dir/c"),
    ]:
        scene.origin.answer = reply("", *headers, status=status)
        await proxy.request("POST", "/a", body=b"x")
        await proxy.request("POST", "/", "Host: other.test", body=b"x")
        scene.origin.answer = usual
        assert await gone(proxy) == purged


async def test_huge_tag_headers_work_up_to_the_limit_and_are_then_logged(scene, caplog):
    scene.origin.answer = lambda seen: reply(
        "page", CACHED, "Cache-Tags: " + " ".join(f"tag{n:06}" for n in range(int(seen.target[1:])))
    )
    proxy = await scene.proxy()
    await proxy.get("/16000")
    assert (await proxy.purge(tags=["tag015999"]))["matched"] == 1
    for _ in range(2):
        response = await proxy.get("/30000")
        assert response.text == "page" and "tags-over-limit" in response["Cache-Status"]
    assert "limits.tag_size" in caplog.text


async def test_purges_do_not_count_as_updates(scene):
    scene.origin.answer = reply("same", CACHED)
    proxy = await scene.proxy()
    for _ in range(30):
        await proxy.get()
        await proxy.purge(urls=["/"], prefixes=["/"])
        scene.clock.advance(10)
    assert (await proxy.explain("/"))["update_rate"] < 0.01
