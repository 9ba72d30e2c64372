import os
import shutil
import sys

import pytest

from freshcache.testing import simulate
from scene import reply, until
from scene.processes import FRESHCACHE, ROOT, Process, free_port, listening, run, serve

FORM = "Content-Type: application/x-www-form-urlencoded"
TINYLFU = f"{ROOT}/examples/tinylfu.py:TinyLfu"


async def test_the_blog_is_cached_and_shows_each_edit_at_once(scene):
    port = free_port()
    proxy = await serve(
        scene,
        "--config",
        ROOT / "examples/blog/freshcache.toml",
        "--origin",
        f"http://127.0.0.1:{port}",
    )
    await Process.start(
        scene,
        sys.executable,
        ROOT / "examples/blog/app.py",
        "blog.db",
        "--port",
        port,
        "--admin",
        proxy.admin_url,
    )
    await until(lambda: listening(port))
    await proxy.get("/")
    for edit in range(8):
        assert (
            await proxy.request("POST", "/posts/1", FORM, body=b"title=<edit%d>&text=a" % edit)
        ).status == 303
        for path in ("/", "/posts/1"):
            responses = [await proxy.get(path) for _ in range(5)]
            assert all(f"&lt;edit{edit}&gt;" in response.text for response in responses)
    assert await proxy.metric("requests_total", outcome="hit") >= 60


@pytest.mark.slow
async def test_a_policy_in_a_package_of_its_own(scene):
    source, site = scene.folder / "source", scene.folder / "site"
    shutil.copytree(ROOT / "examples/freshcache-newsroom", source)
    assert (
        await run(
            scene, sys.executable, "-m", "pip", "install", "--quiet", "--target", site, source
        )
    )[0] == 0
    installed = {"env": os.environ | {"PYTHONPATH": str(site)}}
    code, output = await run(
        scene, sys.executable, "-m", "pytest", "-q", source / "test_newsroom.py", **installed
    )
    assert code == 0 and "8 passed" in output, output
    assert "busy (1.0)" in (await run(scene, *FRESHCACHE, "policies", **installed))[1]
    proxy = await serve(
        scene, "--policy", "newsroom:busy=1000/s", "--max-staleness", "5m", **installed
    )
    await proxy.get()
    assert (await proxy.explain("/"))["reason"] == "a quiet page"


def test_tinylfu_keeps_the_popular_keys_through_a_scan():
    keys = [key for turn in range(1000) for key in (f"hot{turn % 20}", f"once{turn}")]
    rows = [(time, "get", key, 1) for time, key in enumerate(keys)]
    assert simulate("lru", rows, max_items=20).hits == 0
    assert simulate(TINYLFU, rows, max_items=20).hits > 950


def test_tinylfu_lets_in_a_key_that_has_become_popular_while_not_stored():
    rows = [(time, "get", key, 1) for time, key in enumerate("aaa" + "b" * 6)]
    assert simulate(TINYLFU, rows, max_items=1).hits == 2 + 2  # b's fourth request wins the place


async def test_the_fading_estimator_learns_a_live_rate(scene):
    scene.origin.answer = lambda seen: reply(f"edition {int(scene.clock.now // 30) % 7}")
    spec = f"{ROOT}/examples/fading_estimator.py:Fading:half_life=1h"
    proxy = await scene.proxy(f'max_staleness = 5\nestimators.update = "{spec}"')
    for _ in range(100):
        scene.clock.advance(6)
        await proxy.get()
    assert (await proxy.explain("/"))["update_rate"] == pytest.approx(1 / 30, rel=0.2)
    assert await proxy.metric("plugin_errors_total") == 0
