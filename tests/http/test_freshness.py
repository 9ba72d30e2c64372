"""Lifetimes on routes that the origin governs."""

from email.utils import formatdate

import pytest

from scene import CACHED, reply


def date(scene, offset=0):
    return formatdate(scene.clock.now + offset, usegmt=True)


async def test_a_copy_is_served_for_its_lifetime_with_age_and_status(scene):
    proxy = await scene.proxy()
    miss = await proxy.get()
    assert miss["Cache-Status"] == "freshcache; fwd=uri-miss; fwd-status=200; stored"
    assert (miss["Age"], miss["Via"]) == (None, "1.1 freshcache")
    scene.clock.advance(20)
    for _ in range(3):  # the long path and the short one answer alike
        hit = await proxy.get()
        assert (hit.text, hit["Age"], hit["Cache-Status"]) == (
            "v1",
            "20",
            "freshcache; hit; ttl=39",
        )
    scene.clock.advance(40)
    assert (await proxy.get()).text == "v2"


@pytest.mark.parametrize(
    ("headers", "lifetime"),
    [
        (["Cache-Control: max-age=100, s-maxage=10"], 10),
        (['Cache-Control: x="max-age=99, y", MAX-AGE="10"'], 10),
        (["Cache-Control: max-age=30", "Age: 20, 5"], 10),
        (["Cache-Control: max-age=10", "Age: soon"], 10),
        (["Cache-Control: no-store", "CDN-Cache-Control: max-age=10"], 10),
        (["Cache-Control: max-age=10", "CDN-Cache-Control: max-age=!"], 10),
        (["Cache-Control: max-age=10", 'CDN-Cache-Control: max-age="99"'], 10),
        (["Expires: {10}", "Date: {0}"], 10),
        (["Cache-Control: max-age=30", "Date: {-20}"], 10),
        (["Last-Modified: {-100}", "Date: {0}"], 10),
        (["Expires: 0"], 0),
        (["Cache-Control: max-age=-5"], 0),
        (["Cache-Control: max-age=60, no-cache"], 0),
        (['ETag: "a"'], 0),
        ([], 0),
    ],
)
async def test_lifetime(scene, headers, lifetime):
    for offset in (10, 0, -20, -100):
        headers = [line.replace(f"{{{offset}}}", date(scene, offset)) for line in headers]
    scene.origin.answer = reply("page", *headers)
    proxy = await scene.proxy()
    await proxy.get()
    if lifetime:
        scene.clock.advance(lifetime - 1)
        assert (await proxy.get()).hit
        scene.clock.advance(1)
    assert not (await proxy.get()).hit


@pytest.mark.parametrize(
    ("directive", "hit"),
    [
        ("Cache-Control: no-cache", False),
        ("Pragma: no-cache", False),
        ("Cache-Control: no-store", False),
        ("Cache-Control: max-age=5", False),
        ("Cache-Control: max-age=20", True),
        ("Cache-Control: min-fresh=55", False),
        ("Cache-Control: min-fresh=5", True),
        ("Cache-Control: only-if-cached", True),
    ],
)
async def test_request_directives(scene, directive, hit):
    proxy = await scene.proxy()
    await proxy.get()
    scene.clock.advance(10)
    assert (await proxy.get("/", directive)).hit is hit


async def test_request_directives_can_be_turned_off(scene):
    proxy = await scene.proxy("client_directives = false")
    await proxy.get()
    assert (await proxy.get("/", "Cache-Control: no-cache")).hit


async def test_max_stale_and_only_if_cached(scene):
    proxy = await scene.proxy()
    assert (await proxy.get("/", "Cache-Control: only-if-cached")).status == 504
    await proxy.get()
    scene.clock.advance(70)
    assert (await proxy.get("/", "Cache-Control: max-stale=20")).text == "v1"
    assert (await proxy.get("/", "Cache-Control: max-stale=5")).text == "v2"


async def test_stale_while_revalidate(scene):
    scene.origin.answer = lambda seen: reply(
        f"v{seen.number}", CACHED + ", stale-while-revalidate=30"
    )
    proxy = await scene.proxy()
    await proxy.get()
    scene.clock.advance(70)
    scene.origin.gate.clear()
    assert [(await proxy.get()).text for _ in range(3)] == ["v1"] * 3
    scene.origin.gate.set()
    await proxy.settle()
    assert ((await proxy.get()).text, scene.origin.count) == ("v2", 2)
    scene.clock.advance(91)
    assert (await proxy.get()).text == "v3"


async def test_stale_is_served_while_the_origin_fails_and_retries_back_off(scene):
    scene.origin.answer = reply("good", CACHED + ", stale-if-error=300")
    proxy = await scene.proxy()
    await proxy.get()
    scene.origin.answer = reply("bad", status=503)
    scene.clock.advance(61)
    for _ in range(100):
        assert (await proxy.get()).text == "good"
        scene.clock.advance(0.2)
    assert 4 <= scene.origin.count <= 8
    scene.clock.advance(300)
    assert (await proxy.get()).status == 503


@pytest.mark.parametrize(
    ("extra", "status"), [("", 200), (", must-revalidate", 502), (", s-maxage=60", 502)]
)
async def test_an_unreachable_origin_allows_stale_unless_forbidden(scene, extra, status):
    scene.origin.answer = reply("good", CACHED + extra)
    proxy = await scene.proxy()
    await proxy.get()
    await scene.origin.stop()
    scene.clock.advance(61)
    assert (await proxy.get()).status == status
    scene.clock.advance(60)
    assert (await proxy.get()).status == 502


async def test_no_policy_changes_the_origins_lifetime(scene):
    proxy = await scene.proxy('policy = "ttl:ttl=1h"')
    await proxy.get()
    scene.clock.advance(61)
    assert (await proxy.get()).text == "v2"
    await proxy.notify("/")
    assert (await proxy.get()).text == "v3"
