"""The advice names the cause, and its config helps when it is pasted."""

import asyncio
import itertools
import json
import logging
import random
import tomllib

import pytest
from click.testing import CliRunner

from freshcache.cli.check import check
from freshcache.proxy.advice import snippets
from freshcache.proxy.advice.witness import WINDOW
from scene import CACHED, chunk, head, reply, until

MANAGED = 'max_staleness = "5m"\n'
PUBLIC = "Cache-Control: public, max-age=60"
numbers = itertools.count()


async def advice(proxy):
    status, report = await proxy.admin("/v1/advice")
    assert status == 200, report
    return report


def pasted(config, snippet):
    """The config with each of the snippet's settings in place of the one of that name."""

    def merge(old, new):
        for name, value in new.items():
            if name == "routes":
                merge(next(r for r in old[name] if r["path"] == value[0]["path"]), value[0])
            elif isinstance(value, dict):
                merge(old.setdefault(name, {}), value)
            else:
                old[name] = value
        return old

    data = merge(tomllib.loads(config), tomllib.loads(snippet))
    routes = [f"[[routes]]\n{snippets.toml(route, 'routes.')}" for route in data.pop("routes", [])]
    return "\n".join([snippets.toml(data), *routes])


async def visit(proxy, target, header, times=12):
    """Returns the hits. `{}` is a new value each time, and `|` separates targets that take turns."""
    hits = 0
    for _, each in zip(range(times), itertools.cycle(target.split("|"))):
        value = f"SECRET{next(numbers)}"
        headers = [header.format(value)] if header else []
        hits += (await proxy.get(each.format(value), *headers)).hit
    return hits


ROUTE = '[[routes]]\npath = "/blog"\n'
MINE = 'key.ignore_cookies = ["mine"]\n'
ORDERS = "|".join("/?" + "&".join(p) for p in itertools.permutations(["a=1", "b=2", "c=3", "d=4"]))
CURABLE = {
    "no lifetime": ("", [], "/", "", "no-lifetime", []),
    "no lifetime, with analytics": ("", [], "/", "Cookie: _ga={}", "no-lifetime", ["_ga"]),
    "no-cache": ("", ["Cache-Control: no-cache", 'ETag: "1"'], "/", "", "zero-lifetime", []),
    "no lifetime on a route": (ROUTE, [], "/blog", "Cookie: _ga={}", "no-lifetime", ["_ga"]),
    "analytics": (MANAGED, [], "/", "Cookie: _ga={0}; _fbp={0}", "tracking-cookie", ["_fbp", "_ga"]),
    "a list": (MANAGED + MINE, [], "/", "Cookie: mine={0}; _gid={0}", "tracking-cookie", ["_gid"]),
    "a route's list": (MANAGED + ROUTE + MINE, [], "/blog", "Cookie: mine=1; ab={}", "unknown-cookie", ["ab"]),
    "an inherited list": (MANAGED + MINE + ROUTE, [], "/blog", "Cookie: mine=1; ab={}", "unknown-cookie", ["ab"]),
    "a form's token": (MANAGED, [], "/", "Cookie: csrftoken={}", "session", ["csrftoken"]),
    "a language": (MANAGED, [], "/", "Cookie: lang=de; _ga={}", "choice-cookie", ["_ga", "lang"]),
    "Vary: Cookie": ("", [CACHED, "Vary: Cookie"], "/", "Cookie: _ga={}", "tracking-cookie", ["_ga"]),
    "campaigns": ("", [CACHED], "/?p=1&utm_source={0}&fbclid={0}", "", "parameter", ["fbclid", "utm_*"]),
    "an unknown parameter": ("", [CACHED], "/?from={}", "", "parameter", ["from"]),
    "beside the preset's": ('preset = "generic"', [CACHED], "/?from={0}&utm_id={0}", "", "parameter", ["from"]),
    "order": ("", [CACHED], ORDERS, "", "parameter-order", []),
    "Set-Cookie": ("", [PUBLIC, "Set-Cookie: lb=SECRET; Path=/"], "/", "", "public-set-cookie", ["lb"]),
    "reloads": ("", [CACHED], "/", "Cache-Control: no-cache", "reload", []),
    "size": ("limits.object_size = 2", [CACHED], "/", "", "too-large", []),
    "tags": ("limits.tag_size = 2", [CACHED, "xkey: one two"], "/", "", "tags-over-limit", []),
    "room": ('max_items = 1\npolicy = "lru"', [CACHED], "/a|/b", "", "evicted", []),
}  # fmt: skip


@pytest.mark.parametrize("case", CURABLE)
async def test_the_config_helps_when_pasted(scene, case):
    config, headers, target, header, cause, names = CURABLE[case]
    scene.origin.answer = reply("page", *headers)
    proxy = await scene.proxy(config)
    assert await visit(proxy, target, header) == 0
    report = await advice(proxy)
    top = report["causes"][0]
    assert (top["cause"], top["names"]) == (cause, names)
    assert top["share"] > 0.6 and top["example"].startswith("site.test/")
    assert report["origin_requests"] == report["requests"] == scene.origin.count
    assert "SECRET" not in json.dumps(report) + repr(proxy.worker.witness.evidence())

    better = pasted(config, top["config"])
    assert CliRunner().invoke(check, [str(scene.config_file(better))]).exit_code == 0
    assert (await proxy.reload(better))[0] == 200
    assert await visit(proxy, target, header) >= 10
    assert cause not in [each["cause"] for each in (await advice(proxy))["causes"]]


INCURABLE = {
    "a login": (MANAGED, [], "/", "Cookie: _ga=1; PHPSESSID={}", "session", ["PHPSESSID"]),
    "listed": ('preset = "django"', [CACHED], "/", "Cookie: x=1; sessionid={}", "session", ["sessionid"]),
    "a bare cookie": (MANAGED, [], "/", "Cookie: {}", "session", ["(no usable name)"]),
    "a wildcard": (MANAGED, [], "/", "Cookie: *={}", "session", ["(no usable name)"]),
    "credentials": ("", [CACHED], "/", "Authorization: Bearer {}", "authorization", []),
    "private": (MANAGED, ["Cache-Control: private"], "/", "", "private", ["private"]),
    "Set-Cookie": (MANAGED, ["Set-Cookie: lb=SECRET"], "/", "", "set-cookie", ["lb"]),
    "a public session": ("", [PUBLIC, "Set-Cookie: sid=SECRET"], "/", "", "public-set-cookie", ["sid"]),
    "Vary": ("", [CACHED, "Vary: Accept-Encoding, User-Agent"], "/", "User-Agent: {}", "vary", ["User-Agent"]),
    "pages that look alike": ("", [CACHED], "/?page={}", "", "query", ["page"]),
    "new pages": ("", [CACHED], "|".join(f"/{n}" for n in range(12)), "", "first-request", []),
    "a bypass": ('bypass_paths = ["/admin"]', [CACHED], "/admin?key={}", "", "bypass", []),
}  # fmt: skip


@pytest.mark.parametrize("case", INCURABLE)
async def test_no_config_is_offered_where_none_is_safe(scene, case):
    config, headers, target, header, cause, names = INCURABLE[case]
    scene.origin.answer = reply("page", *headers)
    proxy = await scene.proxy(config)
    await visit(proxy, target, header)
    report = await advice(proxy)
    assert [report["causes"][0][k] for k in ("cause", "names", "config")] == [cause, names, None]
    assert "SECRET" not in json.dumps(report) + repr(proxy.worker.witness.evidence())


async def causes(proxy):
    return {each["cause"]: each["count"] for each in (await advice(proxy))["causes"]}


async def test_a_parameter_that_changes_the_page_is_not_to_be_ignored(scene):
    proxy = await scene.proxy()
    await visit(proxy, "/?colour={}", "")
    assert await causes(proxy) == {"query": 11, "first-request": 1}


async def test_a_cookie_that_answers_a_form_is_taken_for_a_login(scene):
    scene.origin.answer = lambda seen: reply("", *["Set-Cookie: k9=1"] * (seen.method == "POST"))
    proxy = await scene.proxy(MANAGED)
    await visit(proxy, "/", "Cookie: k9=1", 3)
    assert "k9" in (await advice(proxy))["causes"][0]["config"]
    await proxy.request("POST", "/enter", body=b"")
    await visit(proxy, "/", "Cookie: k9=1", 2)
    assert [each["config"] for each in (await advice(proxy))["causes"]] == [None] * 3


async def test_the_ordinary_life_of_a_copy(scene):
    scene.origin.answer = reply("page")
    proxy = await scene.proxy('max_staleness = 60\npolicy = "lru"')
    await proxy.get("/")
    await proxy.purge(urls=["/"])
    await proxy.get("/")
    scene.clock.advance(61)
    await proxy.get("/")
    scene.clock.advance(61)
    scene.origin.answer = reply("another text altogether")
    await proxy.get("/")
    await proxy.request("POST", "/form", body=b"")
    scene.origin.answer = reply("", status=503)
    await proxy.get("/down")
    expected = {
        "changed": 2,
        "first-request": 1,
        "max-staleness": 1,
        "method": 1,
        "origin-error": 1,
    }
    assert await causes(proxy) == expected
    for _ in range(2):
        scene.clock.advance(WINDOW)
        await proxy.worker.housekeep()
    assert await causes(proxy) == {}
    assert await proxy.metric("origin_causes_total", cause="changed") == 2


async def test_when_busy_it_samples_names_and_still_counts_every_request(scene, monkeypatch):
    monkeypatch.setattr("freshcache.proxy.advice.witness._LOOKS", 10)
    scene.origin.answer = reply("page")
    proxy = await scene.proxy(MANAGED)
    async with await proxy.connect() as client:
        for number in range(400):
            await client.request("GET", "/", f"Cookie: _ga=1; junk{number}=1")
    (top,) = (await advice(proxy))["causes"]
    assert (top["count"], top["names"][0]) == (400, "_ga")
    assert len(proxy.worker.witness.evidence().causes["default"]["unknown-cookie"].names) <= 64
    assert not any("junk" in str(sample.labels) for sample in await proxy.samples())


async def notes(proxy):
    return {note["kind"]: note for note in (await advice(proxy))["notes"]}


async def test_paths_that_must_reach_the_origin_are_pointed_out(scene):
    config = MANAGED + 'bypass_paths = ["/mine"]'
    scene.origin.answer = reply("ok", "Cache-Control: no-cache")
    proxy = await scene.proxy(config)
    await visit(proxy, "/health|/wp-cron.php?doing={}|/news", "", 3)
    found = await notes(proxy)
    assert found["no-cache-overruled"]["example"] == "site.test/news"
    await proxy.reload(pasted(config, found["operational-path"]["config"]))
    assert await visit(proxy, "/health|/wp-cron.php|/mine", "") == 0
    assert await notes(proxy) == {}


async def test_ignoring_every_cookie_and_sharing_a_nonce_are_pointed_out(scene):
    scene.origin.answer = reply("", CACHED, "Content-Security-Policy: script-src 'nonce-SECRET'")
    proxy = await scene.proxy('key.ignore_cookies = ["*", "_ga"]\n' + ROUTE)
    await proxy.get("/")
    report = await advice(proxy)
    assert [note["kind"] for note in report["notes"]] == ["all-cookies-ignored", "shared-token"]
    assert report["notes"][0]["lines"] == ['key.ignore_cookies = ["_ga"]']
    assert "SECRET" not in json.dumps(report)


async def test_noise_is_named(scene):
    scene.origin.answer = lambda seen: reply(
        f'<html><h1>{seen.target}</h1><p>Some text.</p><input name="form_token" value="{seen.number * 7919}"></html>',
        "Content-Type: text/html",
    )
    proxy = await scene.proxy(MANAGED)
    for _ in range(15):
        await visit(proxy, "/a|/b|/c|/d", "", 4)
        for seconds in (1, 301):
            scene.clock.advance(seconds)
            await proxy.settle()
        if "noise" in (found := await notes(proxy)):
            break
    assert (
        "form_token" in found["noise"]["title"] and "form_token" in found["shared-token"]["title"]
    )
    assert await proxy.metric("noise_places", route="default") >= 1
    assert await proxy.metric("origin_causes_total", cause="background") > 0
    assert await proxy.metric("origin_causes_total") == scene.origin.count


async def test_pages_that_cannot_be_compared_are_named_without_their_values(scene):
    chance = random.Random(1)
    scene.origin.answer = lambda seen: reply(chance.randbytes(3000), "Content-Type: image/png")
    proxy = await scene.proxy(MANAGED)
    for _ in range(30):
        await proxy.get("/captcha?for=SECRET")
        scene.clock.advance(301)
        await proxy.settle()
        if found := await notes(proxy):
            break
    assert found["unclear-changes"]["example"] == "site.test/captcha?for=…"
    assert await proxy.metric("unclear_keys") == 1


async def test_a_reply_that_arrives_in_pieces_is_counted_when_it_ends(scene):
    async def pieces(seen):
        yield head(CACHED, "Transfer-Encoding: chunked")
        await asyncio.sleep(0)
        yield chunk(bytes(300_000)) + chunk(b"")

    scene.origin.answer = pieces
    for config, cause in (("", "first-request"), ("limits.object_size = 1000", "too-large")):
        proxy = await scene.proxy(config)
        await proxy.get()
        await proxy.settle()
        assert await causes(proxy) == {cause: 1}


async def test_the_log_says_once_what_to_set(scene, caplog, monkeypatch):
    monkeypatch.setattr("freshcache.proxy.admin.dashboard.EVERY", 0.01)
    scene.origin.answer = reply("page")
    proxy = await scene.proxy()
    with caplog.at_level(logging.WARNING, "freshcache"):
        for _ in range(3):
            await visit(proxy, "/", "Cookie: _ga={}", 25)
            await until(lambda: caplog.messages)
    (message,) = caplog.messages
    assert 'Set max_staleness = "5m" and key.ignore_cookies = ["_ga"].' in message
    assert "SECRET" not in message
