"""The model of tests/http/test_model.py, with a disk and next to no memory."""

import runpy
from pathlib import Path

import pytest
from disk.shelves import NO_MEMORY, disk

from freshcache.plugins import POLICIES, installed

model = runpy.run_path(str(Path(__file__).parents[1] / "http/test_model.py"))
ONE_COPY = "capacity = 9000\n"
slow = pytest.mark.slow


def on_disk(kind, scene, policy, seed, memory):
    world = model[kind](scene, policy, seed)
    world.top = memory + disk(scene, object_size=None)
    return world


@pytest.mark.parametrize(
    ("policy", "memory", "workers"),
    [
        ("adaptive", NO_MEMORY, 1),
        ("adaptive", ONE_COPY, 2),
        pytest.param("adaptive", NO_MEMORY, 2, marks=slow),
        *(pytest.param(policy, ONE_COPY, 1, marks=slow) for policy in installed(POLICIES)),
    ],
    ids=lambda value: {NO_MEMORY: "no memory", ONE_COPY: "one copy"}.get(value),
)
async def test_nothing_forbidden_is_ever_served(scene, policy, memory, workers):
    world = on_disk("World", scene, policy, workers, memory)
    proxies = await scene.workers(workers, world.config(policy, world.ceiling))
    await world.run(proxies, 800)
    assert sum([await proxy.metric("disk_hits_total") for proxy in proxies]) > 0
    for proxy in proxies:
        assert await proxy.metric("plugin_errors_total") == 0
        assert await proxy.metric("disk_errors_total") == 0


@slow
async def test_nor_by_two_processes(scene):
    world = on_disk("RealWorld", scene, "adaptive", 0, ONE_COPY)
    await world.start(1500)
    assert await world.proxies[0].metric("disk_hits_total") > 0
