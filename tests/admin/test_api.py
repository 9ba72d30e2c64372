"""The admin port."""

import base64

import pytest

from scene import reply, until
from scene.processes import program, run
from scene.servers import prometheus
from scene.tls import Authority


async def test_explain_gives_rates_decision_and_reason(scene):
    scene.origin.answer = lambda seen: reply(
        f"edition {int(scene.clock.now // 10) % 1000}",
        f"X-Version: {int(scene.clock.now // 10)}",
        *(["Set-Cookie: a=b"] * (seen.target == "/own")),
    )
    proxy = await scene.proxy('max_staleness = 60\npolicy = "ttl:ttl=5"')
    for _ in range(400):
        scene.clock.advance(0.5)
        await proxy.get()
    for url in ("/", "http://site.test/"):
        report = await proxy.explain(url)
        assert (report["request_rate"], report["update_rate"]) == pytest.approx((2, 0.1), rel=0.2)
        assert (report["decision"], report["reason"], report["signals"]) == (
            "revalidate",
            "fixed lifetime",
            "version",
        )
    await proxy.get("/own")
    assert "set-cookie" in (await proxy.explain("/own"))["reason"]
    assert (await proxy.explain("/never"))["decision"] == "unknown"
    assert (await proxy.admin("/v1/explain"))[0] == 400


async def test_a_reload_keeps_connections_copies_and_rates(scene):
    proxy = await scene.proxy('max_staleness = "1h"\npolicy = "lru"')
    async with await proxy.connect() as client:
        for _ in range(20):
            await client.request("GET", "/")
            scene.clock.advance(1)
        rate = (await proxy.explain("/"))["request_rate"]
        status, answer = await proxy.reload(
            'max_staleness = "1h"\npolicy = "ttl:ttl=30"\ncosts.fetch = 5\nlimits.tracked_keys = 9'
        )
        assert (status, answer["needs_restart"]) == (200, ["limits.tracked_keys"])
        assert (await proxy.explain("/"))["request_rate"] == pytest.approx(rate, rel=0.01)
        assert (await client.request("GET", "/")).hit
        scene.clock.advance(10)
        assert not (await client.request("GET", "/")).hit
    assert await proxy.metric("cost_total", component="fetch") == 6
    assert [await proxy.metric("policy_info", policy=name) for name in ("lru", "ttl")] == [0, 1]


async def test_a_reload_drops_copies_of_another_origin_and_honours_a_lower_capacity(scene):
    proxy, other = await scene.proxy(), await scene.new_origin()
    for number in range(20):
        await proxy.get(f"/{number}")
    await proxy.reload("max_items = 5")
    assert await proxy.metric("cache_items") == 5
    await proxy.reload(f'origin = "{other.url}"')
    assert await proxy.metric("cache_items") == 0


async def test_a_reload_rereads_the_certificate_and_reopens_the_log(scene):
    log, line = scene.folder / "access.log", 'access_log = "access.log"\n'
    proxy = await scene.proxy(line + Authority(scene.folder).config())
    log.rename(scene.folder / "rotated.log")
    renewed = Authority(scene.folder)
    assert (await proxy.reload(line + renewed.config()))[0] == 200
    proxy.tls = renewed.trusting
    assert (await proxy.get("/after")).status == 200
    await proxy.stop()
    assert "/after" in log.read_text()


@pytest.mark.parametrize(
    "config",
    [
        "polcy = 1",
        "policy = [",
        'policy = "none"',
        'access_log = "no/such/folder"',
        'origin_ca = "none"',
    ],
)
async def test_a_bad_file_leaves_the_old_config_running(scene, config):
    proxy = await scene.proxy()
    await proxy.get()
    assert (await proxy.reload(config))[0] == 400
    assert (await proxy.get()).hit and await proxy.metric("reloads_total", result="failed") == 1


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"{", "not valid JSON"),
        (b"[]", "JSON object"),
        (b"{}", "JSON object"),
        (b'{"url": ["/"]}', "did you mean 'urls'"),
        (b'{"urls": "/"}', "urls: must be a list in square brackets, not text"),
        (b'{"urls": ["/", "page"]}', "'page' is neither"),
        (b'{"urls": [{"url": "/", "version": -1}]}', "urls[1].version"),
        (b'{"prefixes": [""]}', "neither"),
        (b"[" * 100_000, "not valid JSON"),
    ],
    ids=range(9),
)
async def test_a_bad_body_names_its_cause_and_changes_nothing(scene, data, cause):
    proxy = await scene.proxy()
    await proxy.get()
    status, answer = await proxy.admin("/v1/notify", data=data)
    assert status == 400 and cause in answer["error"]
    assert (await proxy.get()).hit


async def test_bodies_are_limited_and_may_have_a_byte_order_mark(scene):
    proxy = await scene.proxy("limits.admin_body = 1000")
    assert (await proxy.admin("/v1/purge", {"urls": ["/" + "a" * 1000]}))[0] == 413
    await proxy.get("/%C3%A4")
    assert (await proxy.admin("/v1/purge", data='{"urls": ["/ä"]}'.encode("utf-16")))[1][
        "matched"
    ] == 1


async def test_a_web_page_cannot_use_the_loopback_port(scene):
    proxy = await scene.proxy()
    for path in ("/v1/purge", "/v1/notify", "/v1/reload"):
        for headers in (
            {"Origin": "http://page.test"},
            {"Origin": "null"},
            {"Host": "rebound.test"},
        ):
            assert (await proxy.admin(path, {"prefixes": ["/"]}, headers=headers))[0] == 403
    assert (await proxy.admin("/metrics", headers={"Host": "rebound.test:8081"}))[0] == 403
    assert (await proxy.admin("/v1/reload"))[0] == 405


async def test_the_token_guards_all_but_the_health_checks_and_is_never_logged(scene, caplog):
    proxy = await scene.proxy('token = "sesame"')
    basic = "Basic " + base64.b64encode(b"anyone:sesame").decode()
    for given, status in (
        ("", 401),
        ("Bearer sesam", 401),
        ("Basic !", 401),
        ("Bearer sesame", 200),
        (basic, 200),
    ):
        assert (await proxy.admin("/metrics", headers={"Authorization": given}))[0] == status
    assert [(await proxy.admin(path))[0] for path in ("/healthz", "/readyz")] == [200, 200]
    from_a_page = {"Authorization": basic, "Origin": "http://page.test"}
    assert (await proxy.admin("/v1/purge", {"urls": ["/"]}, headers=from_a_page))[0] == 403
    proxy.port = proxy.service.admin.port
    await proxy.raw(b"GET / HTTP/1.1\r\nAuthorization: Bearer sesame\x01\r\n\r\n")
    assert "sesame" not in caplog.text + repr(proxy.service.config)


async def test_promtool_finds_nothing_and_prometheus_scrapes(scene):
    proxy = await scene.proxy('[[routes]]\nname = "a \\"quoted\\"\\nname"\npath = "/a"')
    for _ in range(3):
        await proxy.get()
    await proxy.notify("/")
    file = scene.folder / "metrics"
    file.write_text((await proxy.admin("/metrics"))[1])
    with file.open() as text:
        assert await run(scene, program("promtool"), "check", "metrics", stdin=text) == (0, "")
    query = await prometheus(scene, [str(proxy.service.admin)])
    (hits,) = await until(lambda: query('freshcache_requests_total{outcome="hit"}'), 40)
    assert hits["value"][1] == "2"
