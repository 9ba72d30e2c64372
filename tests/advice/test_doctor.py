"""`freshcache doctor`, against scripted origins and nginx."""

import asyncio
import functools
import gzip
import json
import ssl
import tomllib

import pytest
import trustme
from click.testing import CliRunner

from freshcache.cli import main
from freshcache.proxy.commands import doctor as command
from freshcache.proxy.doctor.client import MOST_REQUESTS
from freshcache.proxy.doctor.examination import examine
from scene import CACHED, chunk, head, reply
from scene.processes import free_port
from scene.servers import nginx


@pytest.fixture(autouse=True)
def no_pause(monkeypatch):
    monkeypatch.setattr(command, "examine", functools.partial(examine, pause=0))


async def run(*arguments):
    result = await asyncio.to_thread(CliRunner().invoke, command.doctor, list(map(str, arguments)))
    return result


async def doctor(*arguments):
    result = await run(*arguments, "--json")
    assert result.exit_code == 0, result.exception
    verdict = json.loads(result.output)
    return verdict | {"findings": {each["topic"]: each for each in verdict["findings"]}}


async def refusal(*arguments):
    result = await run(*arguments)
    assert isinstance(result.exception, command.InputError), result.output
    return str(result.exception)


@pytest.mark.parametrize(
    ("headers", "by_default", "with_config"),
    [
        ([], "no-lifetime", None),
        ([CACHED], None, None),
        (["Cache-Control: no-cache", 'ETag: "1"'], "zero-lifetime", None),
        (["Cache-Control: private"], "private", "private"),
        ([CACHED, "Vary: *"], "vary-star", "vary-star"),
        ([CACHED, "Set-Cookie: lb=SECRET"], "set-cookie", "set-cookie"),
        ([CACHED + ", public", "Set-Cookie: lb=SECRET"], "set-cookie", None),
        ([CACHED + ", public", "Set-Cookie: PHPSESSID=SECRET"], "set-cookie", "set-cookie"),
    ],
)
async def test_the_proxy_does_as_the_doctor_says(scene, headers, by_default, with_config):
    scene.origin.answer = reply("page", *headers)
    verdict = await doctor(scene.origin.url)
    assert (verdict["by_default"]["reason"], verdict["with_config"]["reason"]) == (
        by_default,
        with_config,
    )
    assert "SECRET" not in json.dumps(verdict)
    assert (
        CliRunner().invoke(main, ["check", str(scene.config_file(verdict["config"]))]).exit_code
        == 0
    )
    for config, prospect in (("", "by_default"), (verdict["config"], "with_config")):
        proxy = await scene.proxy(config)
        await proxy.get()
        assert (await proxy.get()).hit == verdict[prospect]["cached"]


async def test_it_is_polite(scene):
    scene.origin.answer = lambda seen: (
        reply("", f"Location: /{seen.number}", status=302)
        if seen.number < 4
        else reply("page", 'ETag: "1"', "Set-Cookie: a=SECRET")
    )
    verdict = await doctor(scene.origin.url)
    assert verdict["requests"] == scene.origin.count == MOST_REQUESTS
    assert scene.origin.most_open == 1
    for seen in scene.origin.seen:
        assert seen.method == "GET" and seen["User-Agent"].startswith("freshcache-doctor/")
        assert "SECRET" not in (seen["Cookie"] or "")


async def test_repeats_after_a_dropped_connection_count_too(scene):
    scene.origin.answer = lambda seen: None if seen.number % 2 == 0 else reply("page", 'ETag: "1"')
    assert (await doctor(scene.origin.url))["requests"] == scene.origin.count <= MOST_REQUESTS


async def test_it_follows_no_redirect_elsewhere_or_to_an_action(scene):
    other = await scene.new_origin()
    for location in (
        other.url,
        other.url.removeprefix("http:"),
        "/wp-cron.php",
        "/a/../%6cogout/",
        "/?action=delete",
        "/",
    ):
        scene.origin.answer, before = (
            reply("", f"Location: {location}", status=302),
            scene.origin.count,
        )
        assert "Not followed" in (await doctor(scene.origin.url))["findings"]["redirect"]["text"]
        assert (scene.origin.count - before, other.count) == (1, 0)
    assert "does something" in await refusal(scene.origin.url + "/wp-cron.php")
    assert scene.origin.seen[-1].target == "/"


async def test_the_public_name_is_asked_of_the_server_given(scene):
    scene.origin.answer = lambda seen: (
        reply("", "Location: http://site.test/home", status=301)
        if seen.target == "/"
        else reply("page")
    )
    assert (await doctor(scene.origin.url, "--host", "site.test"))[
        "url"
    ] == scene.origin.url + "/home"
    assert {seen["Host"] for seen in scene.origin.seen} == {"site.test"}


async def test_it_leaves_a_struggling_origin_alone(scene):
    scene.origin.answer = lambda seen: reply("page", status=200 if seen.number == 1 else 429)
    assert "429" in (await doctor(scene.origin.url))["findings"]["origin"]["text"]
    assert scene.origin.count == 2


async def test_endless_and_inflating_bodies_are_cut_off(scene):
    async def endless(seen):
        yield head("Transfer-Encoding: chunked")
        while True:
            yield chunk(bytes(1 << 16))

    for answer in (endless, reply(gzip.compress(bytes(1 << 23)), "Content-Encoding: gzip")):
        scene.origin.answer = answer
        assert "only its headers" in (await doctor(scene.origin.url))["findings"]["body"]["text"]


async def test_noise_tokens_and_vary_are_named_and_the_origins_text_stays_text(scene):
    scene.origin.answer = lambda seen: reply(
        f'<html><p>Some text.</p><input name="csrf_token" value="SECRET{seen.number}x7"></html>',
        "Vary: User-Agent",
        "Cache-Control: no-cache, \x9b31m",
    )
    found = (await doctor(scene.origin.url))["findings"]
    assert "csrf_token" in found["noise"]["text"] and "csrf_token" in found["token"]["text"]
    assert (found["vary"]["level"], found["parameters"]["level"]) == ("problem", "ok")
    text = (await run(scene.origin.url)).output
    assert text.replace("\n", "").isprintable() and "SECRET" not in text
    assert tomllib.loads(text[text.index("# Save") :])["max_staleness"] == "5m"


@pytest.mark.parametrize(
    ("body", "headers", "preset"),
    [
        ('<meta name="generator" content="WordPress 6.1">', [], "wordpress"),
        ('<meta name="generator" content="MediaWiki 1.39"/>', [], "mediawiki"),
        ("", ["X-Powered-By: Next.js"], "nextjs"),
        ("", ["Set-Cookie: csrftoken=1"], "django"),
        ('Leaving WordPress: <a href="/wp-content/x">why</a>', [], "generic"),
    ],
)
async def test_the_application_is_recognised(scene, body, headers, preset):
    scene.origin.answer = reply(body, *headers)
    assert tomllib.loads((await doctor(scene.origin.url))["config"])["preset"] == preset


async def test_failures_are_named(scene):
    for url in ("", "ftp://127.0.0.1/", "http://", "http://127.0.0.1:99999", "http://[::1", "a b"):
        assert "is not a URL" in await refusal(url)
    assert "SECRET" not in await refusal("http://me:SECRET@127.0.0.1/")
    assert "Connection refused" in await refusal(f"127.0.0.1:{free_port()}")
    for answer, message in ((None, "without a reply"), (b"hello\r\n\r\n", "not valid HTTP")):
        scene.origin.answer = answer
        assert message in await refusal(scene.origin.url)
    scene.origin.gate.clear()
    assert "within 0.05 s" in await refusal(scene.origin.url, "--timeout", "50ms")


async def test_tls(scene):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(file := scene.folder / "ca.pem")
    origin = await scene.new_origin(ssl=context)
    assert "certificate is not trusted" in await refusal(origin.url)
    proxy = await scene.proxy((await doctor(origin.url, "--ca", file))["config"])
    assert (await proxy.get("/", "Host: 127.0.0.1")).status == 200


async def test_nginx(scene):
    url = await nginx(scene, "<p>A page.</p>" * 200)
    verdict = await doctor(url)
    assert verdict["by_default"]["cached"]
    assert {each["level"] for each in verdict["findings"].values()} == {"ok"}
    assert "304" in verdict["findings"]["validators"]["text"]
    assert "TLS handshake failed" in await refusal(url.replace("http", "https"))
