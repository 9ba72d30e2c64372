"""Which requests share a copy: URLs and `Vary`."""

import asyncio
import gzip

from scene import CACHED, reply


async def test_escapes_in_either_case_are_one_key_and_reach_the_origin_as_sent(scene):
    proxy = await scene.proxy()
    await proxy.get("/%c3%a4")
    assert (await proxy.get("/%C3%A4")).hit
    odd = ["/a//b/../c%2f?x=%7e&y=[1]|+", "/empty?", "//double"]
    for target in odd:
        await proxy.get(target)
    assert [seen.target for seen in scene.origin.seen] == ["/%c3%a4", *odd]


async def test_an_absolute_target_names_the_host(scene):
    proxy = await scene.proxy()
    await proxy.get("http://a.test/x", "Host: b.test")
    assert (scene.origin.seen[0].target, scene.origin.seen[0]["Host"]) == ("/x", "a.test")
    assert (await proxy.get("/x", "Host: a.test")).hit


async def test_tracking_parameters_can_be_ignored(scene):
    proxy = await scene.proxy('key.ignore_params = ["utm_*", "gclid"]')
    await proxy.get("/p?utm_source=a&id=1")
    assert scene.origin.seen[0].target == "/p?id=1"
    assert (await proxy.get("/p?id=1&gclid=2")).hit
    assert not (await proxy.get("/p?id=2")).hit
    assert (await proxy.purge(urls=["/p?id=1&utm_medium=x"]))["matched"] == 1


async def test_browsers_share_the_gzip_copy_and_a_refuser_never_gets_it(scene):
    packed = gzip.compress(b"page")

    def answer(seen):
        if (seen["Accept-Encoding"] or "").startswith("gzip,"):
            return reply(packed, CACHED, "Vary: Accept-Encoding", "Content-Encoding: gzip")
        return reply("page", CACHED, "Vary: Accept-Encoding")

    scene.origin.answer = answer
    proxy = await scene.proxy()
    await proxy.get("/", "Accept-Encoding: gzip, deflate, br")
    for accepted, body in [
        ("gzip;q=0", b"page"),
        ("gzip, deflate, br, zstd", packed),
        ("*, gzip;q=0.0", b"page"),
    ] * 2:
        assert (await proxy.get("/", f"Accept-Encoding: {accepted}")).body == body
    assert ((await proxy.get()).body, scene.origin.count) == (b"page", 2)


async def test_variants_are_normalised_and_bounded(scene):
    scene.origin.answer = lambda seen: reply(
        seen["Accept-Language"], CACHED, "Vary: Accept-Language"
    )
    proxy = await scene.proxy("limits.variants = 3")
    await proxy.get("/", "Accept-Language: en, de")
    assert (await proxy.get("/", "Accept-Language: DE,en")).hit
    for language in "abcde":
        assert (await proxy.get("/", f"Accept-Language: {language}")).text == language
    assert await proxy.metric("cache_items") == 3


async def test_waiters_of_another_variant_share_a_second_fetch(scene):
    scene.origin.answer = lambda seen: reply(seen["X-Kind"], CACHED, "Vary: X-Kind")
    proxy = await scene.proxy()
    scene.origin.gate.clear()
    waiting = asyncio.gather(*(proxy.get("/", f"X-Kind: {kind}") for kind in "abababab"))
    await proxy.waiting(8)
    scene.origin.gate.set()
    assert ("".join(response.text for response in await waiting), scene.origin.count) == (
        "abababab",
        2,
    )


async def test_a_header_named_in_connection_cannot_poison_a_variant(scene):
    scene.origin.answer = lambda seen: reply(seen["X-Kind"] or "plain", CACHED, "Vary: X-Kind")
    proxy = await scene.proxy()
    assert (await proxy.get("/", "X-Kind: a", "Connection: X-Kind")).text == "plain"
    assert (await proxy.get("/", "X-Kind: a")).text == "a"
