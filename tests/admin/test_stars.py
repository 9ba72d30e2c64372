"""A `*` in a purge ends a prefix, or is said to be literal."""

import json

import pytest


@pytest.fixture
async def proxy(scene):
    proxy = await scene.proxy()
    for path in ("/objects/1", "/objects/2", "/objects/*", "/other"):
        await proxy.get(path)
    return proxy


@pytest.mark.parametrize("prefix", ["/objects/*", "/objects/**", "http://site.test/obj*"])
async def test_a_prefix_may_end_in_a_star(proxy, prefix):
    assert await proxy.purge(prefixes=[prefix]) == {"matched": 3, "delivered": True}
    assert not (await proxy.get("/objects/1")).hit and (await proxy.get("/other")).hit


@pytest.mark.parametrize(
    ("body", "matched", "note"),
    [
        ({"urls": ["/objects/*"]}, 1, "URL /objects/* is literal"),
        ({"prefixes": ["/objects/.*"]}, 0, "give the prefix /objects/"),
        ({"prefixes": ["/*/1"]}, 0, "prefix /*/1 is literal"),
        ({"tags": ["post-*"]}, 0, "tag post-* is literal"),
    ],
)
async def test_any_other_star_is_said_to_be_literal(proxy, body, matched, note):
    receipt = await proxy.purge(**body)
    assert receipt["matched"] == matched and note in receipt["notes"][0]
    assert (await proxy.get("/objects/1")).hit


async def test_notifications_and_the_proxy_port_say_so_too(proxy):
    assert "is literal" in (await proxy.notify("/objects/*"))["notes"][0]
    assert (await proxy.notify(prefixes=["/ot*"]))["matched"] == 1
    receipt = json.loads((await proxy.request("PURGE", "/objects/*")).text)
    assert "give the prefix /objects/" in receipt["notes"][0]
