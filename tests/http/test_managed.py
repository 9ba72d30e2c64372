"""Routes with `max_staleness`, where the policy decides."""

import pytest

from scene import reply

TTL = 'max_staleness = "100s"\npolicy = "ttl:ttl=10"\n'


@pytest.mark.parametrize(
    "header", ["X-A: b", "Cache-Control: no-cache", "Cache-Control: max-age=999, must-revalidate"]
)
async def test_the_policys_lifetime_replaces_the_origins(scene, header):
    scene.origin.answer = reply("page", header)
    proxy = await scene.proxy(TTL)
    await proxy.get()
    scene.clock.advance(9)
    assert (await proxy.get()).hit
    scene.clock.advance(1)
    assert not (await proxy.get()).hit


async def test_max_staleness_holds_against_policy_client_and_outage(scene):
    proxy = await scene.proxy('max_staleness = 30\npolicy = "ttl:ttl=10"')
    await proxy.get()
    await scene.origin.stop()
    scene.clock.advance(29)
    assert (await proxy.get()).text == "v1"
    scene.clock.advance(1)
    assert (await proxy.get("/", "Cache-Control: max-stale")).status == 502


@pytest.mark.parametrize(
    ("policy", "after"), [("ttl", "v1"), ("delta", "v1"), ("palap", "v2"), ("lru", "v2")]
)
async def test_a_notification_is_the_policys_to_act_on(scene, policy, after):
    proxy = await scene.proxy(f'max_staleness = 100\npolicy = "{policy}"')
    await proxy.get()
    await proxy.notify("http://site.test/")
    assert (await proxy.get()).text == after


async def test_repeated_and_late_notifications_are_harmless_with_versions(scene):
    scene.origin.answer = reply("page", "X-Version: 7")
    proxy = await scene.proxy('max_staleness = 100\npolicy = "lru"')
    await proxy.get()
    await proxy.notify({"url": "/", "version": 7}, {"url": "/", "version": 3})
    assert (await proxy.get()).hit
    await proxy.notify({"url": "/", "version": 8})
    assert not (await proxy.get()).hit


async def test_errors_and_temporary_redirects_are_not_kept(scene):
    scene.origin.answer = lambda seen: reply("x", status=int(seen.target[1:]))
    proxy = await scene.proxy(TTL)
    for status, hit in ((500, False), (302, False), (403, False), (404, True), (301, True)):
        await proxy.get(f"/{status}")
        assert (await proxy.get(f"/{status}")).hit is hit


async def test_delta_sends_its_checks_as_conditional_requests(scene):
    def answer(seen):
        version = int(scene.clock.now // 20)
        same = seen["If-None-Match"] == f'"{version}"'
        return reply(
            "" if same else "page",
            f'ETag: "{version}"',
            f"X-Version: {version}",
            status=304 if same else 200,
        )

    scene.origin.answer = answer
    proxy = await scene.proxy('max_staleness = "1h"\npolicy = "delta"')
    for _ in range(300):
        await proxy.get()
        scene.clock.advance(0.5)
        await proxy.settle()
    checks = [seen for seen in scene.origin.seen if seen["User-Agent"] == "freshcache"]
    assert len(checks) > 10 and all(
        seen["If-None-Match"] and seen["Host"] == "site.test" for seen in checks
    )
    assert await proxy.metric("origin_requests_total", reason="refresh") == len(checks)
    assert await proxy.metric("plans_total") > 5


async def test_routes_match_on_host_and_path_and_inherit_the_rest(scene):
    other = await scene.new_origin()
    other.answer = scene.origin.answer = reply("no lifetime")
    proxy = await scene.proxy(f"""policy = "ttl"
        [[routes]]
        host = "*.example.test"
        origin = "{other.url}"
        origin_host = "backend"
        [[routes]]
        path = "/news/"
        max_staleness = "1m"
    """)
    await proxy.get("/news/1", "Host: WWW.example.test:8000")
    assert (other.count, other.seen[0]["Host"]) == (1, "backend")
    for path, hit in (
        ("/news/1", True),
        ("/other", False),
        ("/news/../me", False),
        ("/news/%2e%2e/me", False),
    ):
        await proxy.get(path)
        assert (await proxy.get(path)).hit is hit, path
