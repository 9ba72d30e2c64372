"""A route's rules for headers."""

import pytest

from freshcache.config.load import Source
from freshcache.errors import InputError
from freshcache.proxy.rules.fields import parse_date
from scene import CACHED, reply

BROWSERS = 'max_staleness = "1h"\npolicy = "ttl:ttl=1000"\nheaders.browser_cache_control = "public, max-age=30"\n'


async def test_request_rules_hold_for_fetches_passes_and_background_checks(scene):
    scene.origin.answer = reply(
        "page", CACHED + ", stale-while-revalidate=600", "Vary: Accept-Language"
    )
    proxy = await scene.proxy(
        'headers.request_set = ["X-Site: shöp", "X-Forwarded-Proto: https"]\n'
        'headers.request_remove = ["x-debug", "Accept-Language"]'
    )
    sent = "X-Site: other", "X_Site: other", "X-Debug: 1", "Accept-Language: fr"
    await proxy.request("POST", "/form", *sent)
    await proxy.get("/", *sent)
    scene.clock.advance(61)
    assert (await proxy.get("/", "Accept-Language: de")).hit
    await proxy.settle()
    assert scene.origin.count == 3
    for seen in scene.origin.seen:
        names = [name.lower() for name, _ in seen.lines]
        assert (b"X-Site", "shöp".encode()) in seen.lines and seen["X-Forwarded-Proto"] == "https"
        assert names.count(b"x-site") == 1 and not {b"x_site", b"x-debug", b"accept-language"} & {
            *names
        }


async def test_response_rules_hold_for_every_kind_of_response_and_change_at_a_reload(scene):
    scene.origin.answer = lambda seen: (
        None
        if seen.target == "/broken"
        else reply(
            bytes(500_000 if seen.target == "/large" else 10),
            CACHED,
            'ETag: "a"',
            "Server: old",
            "X-Frame-Options: no",
        )
    )
    proxy = await scene.proxy(
        'headers = { response_set = "X-Frame-Options: DENY", response_remove = "server" }'
    )
    asked = [("GET", "/")] * 3 + [
        ("GET", "/", 'If-None-Match: "a"'),
        ("GET", "/", "Range: bytes=1-2"),
    ]
    asked += [("POST", "/form"), ("POST", "/large"), ("GET", "/large"), ("GET", "/broken")]
    for request in asked:
        response = await proxy.request(*request)
        assert (response["X-Frame-Options"], response["Server"]) == ("DENY", None), request
    assert await proxy.metric("header_rules", route="default") == 2
    await proxy.reload("")
    response = await proxy.get()
    assert response.hit and response["Server"] == "old"


async def test_browsers_get_their_whole_lifetime(scene):
    scene.origin.answer = reply("page", "Cache-Control: no-cache", "Expires: 0")
    proxy = await scene.proxy(BROWSERS)
    await proxy.get()
    scene.clock.advance(500)
    for _ in range(2):
        response = await proxy.get()
        assert response.hit and response["Cache-Control"] == "public, max-age=30"
        assert (response["Age"], response["Expires"]) == (None, None)
        assert parse_date(response["Date"].encode()) == int(scene.clock.now)


@pytest.mark.parametrize(
    ("sent", "answered"),
    [
        ("X: y", "Cache-Control: private"),
        ("X: y", "Set-Cookie: a=1"),
        ("Cookie: session=1", "X: y"),
        ("Authorization: Basic YQ==", "X: y"),
        ("Cookie: lang=fr", "X: y"),
    ],
)
async def test_no_personal_response_is_called_public(scene, sent, answered):
    scene.origin.answer = reply("page", answered)
    proxy = await scene.proxy(BROWSERS + 'key.cookies = ["lang"]')
    for _ in range(3):
        assert "public" not in ((await proxy.get("/", sent))["Cache-Control"] or "")


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ({"response_remove": "Set-Cookie"}, "drop_set_cookies"),
        ({"response_remove": "vary"}, "mixing up"),
        ({"response_set": "Cache-Control: public"}, "browser_cache_control"),
        ({"response_set": "Cloudflare-CDN-Cache-Control: max-age=60"}, "browser_cache_control"),
        ({"request_set": "Authorization: Basic YQ=="}, "what may be shared"),
        ({"request_remove": "COOKIE"}, "ignore_cookies"),
        ({"request_set": "Content_Length: 5"}, "frames"),
        ({"request_set": "A: b\r\nCookie: c"}, "one line"),
        ({"request_set": "no colon"}, "a colon"),
    ],
)
def test_a_rule_that_could_do_harm_is_refused(rule, cause):
    with pytest.raises(InputError, match=cause):
        Source(flags={"origin": "http://a", "headers": rule}).load({})
