import os
import shutil
import sys

import pytest

from scene import until
from scene.processes import FRESHCACHE, ROOT, Process, free_port, listening, run, serve

FORM = "Content-Type: application/x-www-form-urlencoded"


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
