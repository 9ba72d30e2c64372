"""A node of the released commit and a current one, on one bus."""

import os
import subprocess
import sys

import pytest

from scene import CACHED, reply, until
from scene.fleet import Valkey, joined
from scene.processes import ROOT, run, serve

RELEASED = "b6a0352"


@pytest.mark.slow
async def test_purges_and_notifications_pass_both_ways(scene):
    archive = subprocess.run(["git", "archive", RELEASED], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("the released commit is not in this checkout")
    (old := scene.folder / "released").mkdir()
    subprocess.run(["tar", "-x", "-C", old], input=archive.stdout, check=True)
    for name in ("proxy", "policies", "estimators"):
        (old / name).rename(old / "freshcache" / name)
    env = os.environ | {"PYTHONPATH": str(old)}
    where = "import freshcache.proxy.fleet.redis_bus as bus; print(bus.__file__)"
    assert str(old) in (await run(scene, sys.executable, "-c", where, env=env))[1]

    bus = await Valkey.start(scene)
    scene.origin.answer = lambda _: reply("first", CACHED)
    proxies = [await serve(scene, "--bus", bus.url, env=each) for each in (env, None)]
    await joined(proxies)
    for number, (sender, other) in enumerate([proxies, proxies[::-1]]):
        for kind in ("purge", "notify"):
            path = f"/{kind}/{number}"
            scene.origin.answer = lambda _: reply("first", CACHED)
            await other.get(path)
            assert (await other.get(path)).hit
            scene.origin.answer = lambda _: reply("second", CACHED)
            assert (await sender.admin(f"/v1/{kind}", {"urls": [path]}))[1]["delivered"]

            async def renewed(other=other, path=path):
                return (await other.get(path)).text == "second"

            await until(renewed, 5)
    assert [await proxy.metric("bus_gaps_total") for proxy in proxies] == [0, 0]
