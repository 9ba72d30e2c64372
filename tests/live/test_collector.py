"""Frozen cycles are never freed, so the proxy must leave none and must tell of others'."""

import gc
from collections import Counter

import pytest

from freshcache.proxy.collector import LeakWatch
from scene import CACHED, reply, until

DAY = 86_400


@pytest.mark.parametrize(
    ("daily_allocations", "warned"),
    [([900], False), ([100, 140, 90, 149], False), ([100, 120, 140, 160], True)],
)
def test_only_growth_after_the_first_day_is_taken_for_a_leak(caplog, daily_allocations, warned):
    allocations = [0]
    watch = LeakWatch(0, lambda: allocations[-1])
    for day, count in enumerate(daily_allocations, 1):
        allocations.append(count)
        watch.check(day * DAY)
    assert ("reference cycles" in caplog.text) == warned


async def test_requests_evictions_and_reloads_leave_no_cycles(scene):
    answers = [reply(bytes(size), CACHED) for size in (10, 400_000)] + [
        reply("", "Cache-Control: private"),
        None,
    ]
    scene.origin.answer = lambda seen: answers[int(seen.target[1:]) % 4]
    proxy = await scene.proxy(config := 'max_items = 3\nmax_staleness = "1m"')
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        for number in range(24):
            await proxy.request(*[("GET", f"/{number}"), ("POST", f"/{number}")][number % 3 == 0])
        await proxy.reload(config)
        await proxy.settle()
        await until(lambda: not proxy.worker.listener.connections)
        gc.collect()
        kinds = Counter(type(each) for each in gc.garbage)
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not {kind: n for kind, n in kinds.items() if kind.__module__.startswith("freshcache")}
