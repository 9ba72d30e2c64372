"""The dashboard in headless Chromium, under live traffic. SCREENSHOTS names a folder for pictures."""

import asyncio
import os
import re

import pytest
from selenium import webdriver

from freshcache.config.values import Address
from freshcache.proxy.mock.origin import MockOrigin
from freshcache.proxy.mock.traffic import Visitor, drive
from freshcache.replay.workload import Workload
from scene import until
from scene.processes import program, serve

MARKUP = "/<img/src=x/onerror=document.title=1>"
TOKEN = {"Authorization": "Bearer sesame"}


@pytest.fixture
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync"
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        yield driver


@pytest.mark.slow
async def test_the_dashboard(scene, browser):
    workload = Workload(keys=200, rate=100, duration=100, slowest=0.003, fastest=5)
    origin = await scene.stack.enter_async_context(MockOrigin(workload, Address("127.0.0.1", 0)))
    file = scene.config_file(
        f'origin = "http://{origin.address}"\nmax_staleness = 60\ntoken = "sesame"\nshadow = ["ttl:ttl=60", "palap"]'
    )
    proxy = await serve(scene, "--config", file, "--workers", 2)
    traffic = asyncio.create_task(
        drive(
            [Visitor(origin, scene.session, [f"http://127.0.0.1:{proxy.port}"], "shop.test")],
            workload,
        )
    )
    scene.stack.push_async_callback(asyncio.wait, [traffic])
    scene.stack.callback(traffic.cancel)
    for _ in range(100):
        await proxy.request("POST", MARKUP)
        await proxy.get("/objects/0", "Cookie: _ga=SECRET")
    counts = {
        c["cause"]: c["count"]
        for c in (await proxy.admin("/v1/advice", headers=TOKEN))[1]["causes"]
    }
    assert counts["method"] == 100  # of both workers
    assert counts["tracking-cookie"] == 100

    async def page(script):
        return await asyncio.to_thread(
            browser.execute_script, f"const $ = (s) => document.querySelector(s); {script}"
        )

    await asyncio.to_thread(browser.get, proxy.admin_url.replace("//", "//anyone:sesame@"))
    await until(
        lambda: page(
            "return $('#cost-chart .line')?.getAttribute('d').includes('L') && $('#caches').rows.length == 3"
        ),
        40,
    )
    assert re.fullmatch(r"-?[\d.]+%", await page("return $('#saved').textContent"))
    assert await page("return document.querySelectorAll('#keys circle').length") > 30
    assert "ttl:ttl=60" in await page("return $('#shadows').textContent")
    assert "estimate" in await page("return $('#shadow-note').textContent")
    assert f"{origin.address}up" in await page("return $('#servers').textContent")
    assert "compressed here" in await page("return $('#counts').textContent")

    panel = await page("return $('main > section').textContent")
    assert 'ignore_cookies = ["_ga"]' in panel and MARKUP in panel and "SECRET" not in panel

    await page(
        "[...document.querySelectorAll('#costliest button')].find((b) => b.title.includes('img')).click()"
    )
    await until(lambda: page(f"return $('#explanation').textContent.includes('{MARKUP}')"))
    assert await page("return [document.images.length, document.title]") == [0, "freshcache"]
    await page("$('#url').value = '/objects/0'; $('#explain button').click()")
    await until(
        lambda: page("return $('#explanation').textContent.includes('shop.test/objects/0')")
    )

    backgrounds = set()
    for width, scheme in ((1200, "light"), (375, "dark")):
        browser.execute_cdp_cmd(
            "Emulation.setDeviceMetricsOverride",
            {
                "width": width,
                "height": 1200 if width > 500 else 2300,
                "deviceScaleFactor": 1,
                "mobile": False,
            },
        )
        browser.execute_cdp_cmd(
            "Emulation.setEmulatedMedia",
            {"features": [{"name": "prefers-color-scheme", "value": scheme}]},
        )
        await until(
            lambda: page(
                "return Math.abs($('#cost-chart .grid').getBBox().width + 42 - $('#cost-chart').clientWidth) < 2"
            )
        )
        assert await page("return document.documentElement.scrollWidth") <= width
        backgrounds.add(await page("return getComputedStyle(document.body).backgroundColor"))
        if folder := os.environ.get("SCREENSHOTS"):
            browser.save_screenshot(f"{folder}/dashboard-{scheme}.png")
    assert len(backgrounds) == 2
    assert await page(
        "return performance.getEntriesByType('resource').every((r) => new URL(r.name).hostname == '127.0.0.1')"
    )
    assert browser.get_log("browser") == []

    traffic.cancel()
    await proxy.process.stop()
    await until(lambda: page("return $('#warnings').textContent.includes('does not answer')"))
