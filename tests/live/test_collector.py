import gc
import weakref

import pytest

from freshcache.proxy.collector import LeakWatch

DAY = 86_400


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.fixture
def frozen_cycle():
    cycle = Cycle()
    gc.freeze()
    alive = weakref.ref(cycle)
    del cycle
    yield alive
    gc.unfreeze()


@pytest.mark.parametrize(
    ("daily_allocations", "collected"),
    [([900], False), ([100, 140, 90, 149], False), ([100, 120, 140, 160], True)],
)
def test_only_growth_after_the_first_day_brings_on_a_full_collection(
    frozen_cycle, daily_allocations, collected
):
    allocations = [0]
    watch = LeakWatch(0, lambda: allocations[-1])
    for day, count in enumerate(daily_allocations, 1):
        allocations.append(count)
        watch.check(day * DAY)
    assert (frozen_cycle() is None) == collected
