"""`--workers`: real processes under a supervisor."""

import asyncio
import os
import re
import signal

import pytest

from scene import CACHED, reply, until
from scene.fleet import joined, shows
from scene.processes import FRESHCACHE, listening, run, serve


def pids(proxy):
    return [int(pid) for pid in re.findall(r"worker \d is process (\d+)", proxy.process.output)]


async def everywhere(proxy, path="/"):
    """New connections land on workers at random, so this many reach each."""
    return {(await proxy.get(path)).text for _ in range(30)}


async def test_workers_share_the_port_the_limit_the_metrics_and_every_purge(scene):
    version = 0
    scene.origin.answer = lambda seen: reply(f"v{version}", CACHED)
    file = scene.config_file('capacity = "90MB"')
    proxy = await serve(scene, "--config", file, "--workers", 3)
    await joined([proxy], 3)
    await shows(proxy, "planner_leader", 1)  # the lease is first asked for after half a second
    for version in range(1, 7):
        await (
            proxy.purge(urls=["/"])
            if version % 3 == 0
            else proxy.request("PURGE" if version % 3 == 1 else "POST", "/")
        )
        assert await everywhere(proxy) == {f"v{version}"}
    assert await proxy.metric("overheard_total", result="admitted") > 0
    assert [
        await proxy.metric(name) for name in ("capacity_bytes", "requests_total", "planner_leader")
    ] == [90e6, 184, 1]
    assert len((await proxy.explain("/"))["others"]) == 2

    file.write_text(scene.with_origin('policy = "lru"\naccess_log = "no/such/folder"'))
    assert (await proxy.admin("/v1/reload", method="POST"))[0] == 400
    file.write_text(scene.with_origin('policy = "lru"'))
    assert (await proxy.admin("/v1/reload", method="POST"))[1]["needs_restart"] == []
    assert [await proxy.metric("policy_info", policy=name) for name in ("adaptive", "lru")] == [
        0,
        1,
    ]
    code, output = await run(
        scene,
        *FRESHCACHE,
        "serve",
        "--config",
        file,
        "--workers",
        2,
        "--listen",
        proxy.port,
        "--admin",
        0,
    )
    assert code == 1 and "already in use" in output
    assert await proxy.process.stop() == 0 and "Traceback" not in proxy.process.output


async def test_a_killed_worker_is_replaced_under_load_and_no_counter_falls(scene):
    file = scene.config_file("")
    proxy = await serve(scene, "--config", file, "--workers", 2)
    await everywhere(proxy)
    before = await proxy.metric("requests_total")
    file.write_text("not a config")  # the replacement gets the config that is in force
    os.kill(pids(proxy)[0], signal.SIGKILL)
    await proxy.process.says("died or hung")
    assert await proxy.metric("requests_total") == before
    responses = await asyncio.gather(*(proxy.get() for _ in range(50)))
    assert {response.status for response in responses} == {200}
    await until(lambda: len(pids(proxy)) == 3)
    assert [await proxy.metric(name) for name in ("requests_total", "worker_restarts_total")] == [
        before + 50,
        1,
    ]


@pytest.mark.slow
async def test_a_purge_waits_for_a_frozen_worker_until_it_is_replaced(scene):
    proxy = await serve(scene, "--workers", 2)
    old = await everywhere(proxy)
    os.kill(pids(proxy)[0], signal.SIGSTOP)
    await proxy.purge(urls=["/"])
    assert not os.path.exists(f"/proc/{pids(proxy)[0]}")
    await shows(proxy, "worker_restarts_total", 1)
    assert not old & await everywhere(proxy)


async def test_workers_end_with_their_supervisor(scene):
    proxy = await serve(scene, "--workers", 2)
    await proxy.process.kill()
    await until(lambda: not listening(proxy.port))
    assert "Traceback" not in proxy.process.output
