"""Real programs speak HTTP/2 to the proxy."""

import asyncio
import os
import random

import pytest
from selenium import webdriver

from scene import CACHED, reply, until
from scene.processes import program, run
from scene.tls import Authority

BODY = random.Random(0).randbytes(1_500_000)
each_front = pytest.mark.parametrize("front", ["plain", "tls"])


async def start(scene, front, config=""):
    scene.origin.answer = lambda seen: reply(seen.body or BODY, CACHED)
    proxy = await scene.proxy(Authority(scene.folder).config(front == "tls") + config)
    return proxy, f"{'https' if front == 'tls' else 'http'}://127.0.0.1:{proxy.port}"


@each_front
async def test_curl(scene, front):
    _, url = await start(scene, front)
    (scene.folder / "sent").write_bytes(BODY[::-1])
    how = ["--cacert", "ca.pem"] if front == "tls" else ["--http2-prior-knowledge"]
    curl = program("curl"), "-sS", "--noproxy", "*", "-o", "got", *how
    for more, body in (((), BODY), ((), BODY), (("--data-binary", "@sent"), BODY[::-1])):
        assert await run(scene, *curl, "-w", "%{http_version}", *more, url) == (0, "2")
        assert (scene.folder / "got").read_bytes() == body
    assert scene.origin.count == 2


@each_front
async def test_nghttp_with_small_windows_padding_and_continuations(scene, front):
    _, url = await start(scene, front)
    options = "-ns", "-w", "10", "-W", "12", "-b", "100", "--continuation"
    code, output = await run(scene, program("nghttp"), *options, f"{url}/a", f"{url}/b")
    assert (code, output.count(" 200 ")) == (0, 2), output


@each_front
async def test_h2load(scene, front):
    proxy, url = await start(scene, front)
    scene.origin.answer = reply(bytes(1024), CACHED)
    _, output = await run(scene, program("h2load"), "-n", 5000, "-c", 4, "-m", 200, url)
    assert "5000 succeeded" in output, output
    assert await proxy.metric("http2_streams_total") == 5000
    assert await proxy.metric("http2_refusals_total") == 0


@each_front
async def test_a_shutdown_under_load_fails_no_request_that_was_accepted(scene, front):
    proxy, url = await start(scene, front, "limits.shutdown_timeout = 20")
    counts = proxy.worker.listener.counts
    load = asyncio.create_task(run(scene, program("h2load"), "-n", 100_000, "-c", 2, "-m", 8, url))
    await until(lambda: counts.http2_streams > 30)
    await proxy.stop()
    assert f" {counts.http2_streams} succeeded" in (await load)[1]


PAGE = "<title>page</title>" + "".join(f"<script src='/{n}.js'></script>" for n in range(150))
ECHO = """
    const done = arguments[0], body = "x".repeat(2e6);
    fetch("/echo", {method: "POST", body}).then(r => r.text()).then(text => done([
        text === body, window.loaded,
        [...new Set(performance.getEntries().map(e => e.nextHopProtocol).filter(Boolean))]]));
"""


@pytest.mark.slow
async def test_chromium(scene):
    def answer(seen):
        if seen.target.endswith(".js"):
            return reply("window.loaded = (window.loaded || 0) + 1", CACHED)
        cookies = "Set-Cookie: a=1", "Set-Cookie: b=2"
        return reply(seen.body or PAGE, "Content-Type: text/html", *cookies)

    def browse():
        options = webdriver.ChromeOptions()
        options.binary_location, options.accept_insecure_certs = program("chromium"), True
        flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
        flags += " disable-component-update disable-sync"
        for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(f"--{flag}")
        with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
            driver.get(url)
            return driver.execute_async_script(ECHO)

    proxy, url = await start(scene, "tls")
    scene.origin.answer = answer
    assert await asyncio.to_thread(browse) == [True, 150, ["h2"]]
    (posted,) = (seen for seen in scene.origin.seen if seen.method == "POST")
    assert posted.all("Cookie") == ["a=1; b=2"]
    assert await proxy.metric("http2_refusals_total") == 0
