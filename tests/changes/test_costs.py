"""Short runs of `benchmarks/quirks.py`, and the mock origin's other quirks."""

import pytest
from changes.cases import CASES, measure

from freshcache.config.values import Address
from freshcache.proxy.mock.origin import MockOrigin
from freshcache.proxy.mock.quirks import Quirks
from freshcache.replay.workload import Workload

SHORT = Workload(keys=10, rate=4, duration=250, slowest=0.01, fastest=0.2)


@pytest.mark.parametrize("name", ["all that noise", "purges, every quirk"])
async def test_a_quirk_costs_little_and_the_metric_stays_true(scene, name):
    case, baseline, limit = CASES[name]
    quirky, plain = [await measure(scene, each, SHORT) for each in (case, baseline)]
    assert quirky.cost <= limit * plain.cost
    assert quirky.metric_agrees


async def test_the_mock_negotiates_without_vary_and_does_not_compress_behind_via(scene):
    mock = MockOrigin(SHORT, Address("127.0.0.1", 0), quirks=Quirks(negotiates=True, gzip="direct"))
    await scene.stack.enter_async_context(mock)
    seen = []
    for headers in ({}, {"Accept": "application/json", "Via": "1.1 cache"}):
        async with scene.session.get(f"http://{mock.address}/objects/0", headers=headers) as got:
            seen.append((got.content_type, *map(got.headers.get, ("Content-Encoding", "Vary"))))
    assert seen == [("text/plain", "gzip", "Accept-Encoding"), ("application/json", None, None)]
