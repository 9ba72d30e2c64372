"""What docs/fleet.md says of rights, names, backlogs and plans."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

from freshcache import Plan
from freshcache.proxy.cache.events import Event
from freshcache.proxy.fleet import messages, plans
from scene import until
from scene.fleet import Valkey, joined, pair, purge_arrives, purged, shows
from scene.processes import ROOT


async def test_the_manuals_restricted_user_can_do_all_that_a_node_does(scene, caplog):
    bus = await Valkey.start(scene)
    command = re.search(r"ACL SETUSER .*", (ROOT / "docs/fleet.md").read_text())[0]
    await bus.client.execute_command(*command.split())
    first, second = await pair(scene, f"redis://freshcache:password@127.0.0.1:{bus.port}/1")
    await joined([first, second])
    await purge_arrives(first, second)
    await until(lambda: first.worker.planner.leading or second.worker.planner.leading)
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


async def test_fleets_with_other_names_share_a_server_and_nothing_else(scene):
    bus = await Valkey.start(scene)
    other = await scene.proxy(f'bus = "{bus.url}"\nbus_name = "other"', real_time=True)
    await other.get()
    first, second = await pair(scene, bus.url)
    await joined([first, second])
    await purge_arrives(first, second)
    assert (await other.get()).hit and await other.metric("fleet_caches") == 1


@pytest.mark.slow
async def test_too_many_kept_purges_become_one_of_everything(scene):
    bus = await Valkey.start(scene)
    first, second = await pair(scene, bus.url)
    await second.get("/never-named")
    await bus.client.config_set("maxmemory", 1)
    await shows(first, "bus_up", 0)
    for number in range(10_001):
        await first.service.submit(Event("purge", [(b"a", b"/%d" % number, None)]))
    await bus.client.config_set("maxmemory", 0)
    await until(lambda: purged(second))
    assert await bus.client.xlen("freshcache:0:events") < 10


def test_a_large_plan_keeps_its_most_valuable_keys():
    count = 600_000
    plan = Plan(np.arange(count, dtype=np.uint64), np.arange(count, dtype=float))
    scope = SimpleNamespace(rules=SimpleNamespace(name="r", policy=SimpleNamespace(name="p")))
    data = messages.encode(plans.to_message("a", scope, plan, ("a", "b")))
    kept = plans.from_message(messages.decode(data)).ids
    assert 7 * 2**20 < len(data) <= 8 * 2**20
    assert (kept.min(), kept.max()) == (count - len(kept), count - 1)
