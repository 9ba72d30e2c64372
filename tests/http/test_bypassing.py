"""Presets, and the settings that say what is personal and what is the same page."""

import pytest
from click.testing import CliRunner

from freshcache.cli.check import check
from freshcache.config import presets
from freshcache.config.load import Source
from freshcache.errors import InputError
from scene import CACHED, reply

MANAGED = 'max_staleness = 60\npolicy = "ttl"\n'


@pytest.mark.parametrize("route", ["", MANAGED])
async def test_only_the_listed_cookies_are_personal(scene, route):
    scene.origin.answer = lambda seen: reply(seen["Cookie"] or "none", CACHED + ", public")
    proxy = await scene.proxy(route + '[key]\nbypass_cookies = ["login_*"]\nignore_cookies = ["*"]')
    for cookie, text, hit in [
        ("login_a=1", "login_a=1", False),
        ("_ga=1; odd name=2; nameless; =3", "none", False),
        ("other=login_a; my_login_a=1", "none", True),
        ("_ga=1;  login_b=2", "_ga=1;  login_b=2", False),
        ("login_c =2", "login_c =2", False),
        ("_ga=2", "none", True),
    ]:
        response = await proxy.get("/", f"Cookie: {cookie}")
        assert (response.text, response.hit) == (text, hit)


async def test_a_form_token_in_an_unlisted_cookie_is_not_replaced(scene):
    scene.origin.answer = lambda seen: reply("form", f"Set-Cookie: {seen['Cookie'] or 'csrf=new'}")
    proxy = await scene.proxy(MANAGED + '[key]\nbypass_cookies = ["sessionid"]')
    for _ in range(3):
        assert (await proxy.get("/", "Cookie: csrf=mine"))["Set-Cookie"] == "csrf=mine"
    assert scene.origin.count == 4


@pytest.mark.parametrize(
    ("config", "target"),
    [
        ('[[routes]]\npath = "/cron"\nbypass = true', "/cron.php"),
        ('bypass_paths = ["/cron"]', "/a/../%63ron.php"),
        ('bypass_paths = ["*/edit"]', "/page/edit?x"),
        ('[key]\nbypass_params = ["preview"]', "/?a=1&%70review=2"),
        ('[key]\nbypass_params = ["action=e*"]', "/?action=edit"),
    ],
)
async def test_what_is_bypassed_is_never_cached_even_if_it_was(scene, config, target):
    proxy = await scene.proxy(MANAGED)
    await proxy.get(target)
    await proxy.reload(MANAGED + config)
    responses = [await proxy.get(target) for _ in range(2)]
    assert [response.text for response in responses] == ["v2", "v3"]
    assert "fwd=bypass" in responses[0]["Cache-Status"]
    assert await proxy.metric("cache_items") == 0
    assert [(await proxy.get("/?action=view")).hit for _ in range(2)] == [False, True]


async def test_parameters_can_be_sorted_and_allow_listed(scene):
    proxy = await scene.proxy('[key]\nsort_params = true\nkeep_params = ["a", "b[]"]')
    targets = "/?b%5B%5D=2&a=1&x=9", "/?y&a=1&b%5b%5d=2", "/?a=2&a=1", "/?a=1&a=2", "/?x=1", "/"
    assert [(await proxy.get(t)).text for t in targets] == ["v1", "v1", "v2", "v3", "v4", "v4"]
    assert scene.origin.seen[0].target == "/?a=1&b%5B%5D=2"
    assert (await proxy.purge(urls=["/?b%5B%5D=2&z&a=1"]))["matched"] == 1


@pytest.mark.parametrize("status", [301, 302])
async def test_a_redirect_keeps_each_visitors_ignored_parameters(scene, status):
    scene.origin.answer = lambda seen: reply("", f"Location: /new{seen.target}", status=status)
    proxy = await scene.proxy(MANAGED + '[key]\nignore_params = ["utm_*"]')
    for target in ("/?utm_a=1", "/", "/?utm_a=2", "/", "/?utm_a=3"):
        assert (await proxy.get(target))["Location"] == f"/new{target}"


@pytest.mark.parametrize(
    ("lines", "shared"),
    [
        (["Cache-Control: public", "Set-Cookie: lb=1; Path=/"], True),
        (["Set-Cookie: lb=1"], False),
        (["Cache-Control: public", "Set-Cookie: lb=1", "Set-Cookie: id=1"], False),
    ],
)
async def test_a_named_cookie_is_dropped_from_public_replies_only(scene, lines, shared):
    scene.origin.answer = reply("page", CACHED, *lines)
    proxy = await scene.proxy('[key]\ndrop_set_cookies = ["lb"]')
    first, second = await proxy.get(), await proxy.get()
    assert (second.hit, first["Set-Cookie"] is None, second["Set-Cookie"] is None) == (shared,) * 3


async def test_a_background_check_asks_as_the_client_did_less_what_is_personal(scene):
    scene.origin.answer = reply("page", "Cache-Control: max-age=1, stale-while-revalidate=60")
    proxy = await scene.proxy()
    asked = [
        "Accept: application/json",
        "Accept-Encoding: gzip",
        "Accept-Language: de",
        "X-Api-Version: 2",
    ]
    personal = ["Cookie: id=1", "X-Api-Key: secret", "Referer: http://site.test/mine"]
    await proxy.get("/", *asked, *personal)
    scene.clock.advance(5)
    await proxy.get("/", *asked, *personal)
    await proxy.settle()
    sent = [f"{name.decode()}: {value.decode()}" for name, value in scene.origin.seen[1].lines]
    assert set(sent) >= {*asked, "User-Agent: freshcache"}
    assert set(sent).isdisjoint(personal)


@pytest.fixture
def routes_of(tmp_path):
    def routes(text):
        (tmp_path / "a.toml").write_text(f'origin = "http://127.0.0.1:9"\n{text}')
        return Source(tmp_path / "a.toml").load({}).routes

    return routes


def test_a_preset_lies_under_the_file_and_its_routes(routes_of):
    routes = routes_of(
        """preset = "WordPress"
        [key]
        ignore_params = ["mine"]
        [[routes]]
        path = "/shop"
        key = { cookies = ["currency"] }
        [[routes]]
        host = "wiki.test"
        preset = "mediawiki"
        """
    )
    shop, wiki, default = (route.key for route, _ in routes)
    cookies = {
        name: tuple(presets.read(name)["key"]["bypass_cookies"])
        for name in ("wordpress", "mediawiki")
    }
    assert (default.ignore_params, default.bypass_cookies) == (("mine",), cookies["wordpress"])
    assert (shop.cookies, shop.bypass_cookies) == (("currency",), cookies["wordpress"])
    assert wiki.bypass_cookies == cookies["mediawiki"]
    assert "utm_*" in wiki.ignore_params


@pytest.mark.parametrize("name", presets.NAMES)
def test_a_printed_preset_is_the_same_config(routes_of, name):
    printed = CliRunner().invoke(check, ["--preset", name]).output
    pasted, named = (routes_of(text)[0][0] for text in (printed, f'preset = "{name}"'))
    assert dict(named) | {"preset": None} == dict(pasted)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('preset = "wordpres"', "wordpress"),
        ('ignore_changes = ["(a"]', "not a regular expression"),
        ('ignore_changes = [".*"]', "empty text"),
        ('compress = ["gzp"]', "gzip"),
        ('bypass_paths = ["admin"]', "bypass_paths"),
    ],
)
def test_mistakes_are_named(routes_of, line, message):
    with pytest.raises(InputError, match=message):
        routes_of(line)
