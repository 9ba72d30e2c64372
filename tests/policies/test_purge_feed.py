"""Purges that precede the changes are a feed."""

import pytest

from freshcache import Costs
from freshcache.plugins import load_policy
from freshcache.replay.run import Run
from freshcache.replay.virtual import Setup
from freshcache.replay.workload import Workload
from scene import reply

EVENTS = list(Workload(keys=40, rate=10, duration=1500, slowest=0.002, fastest=0.1).events())
LOAD = Costs.preset("origin-load")


def replayed(policy, caches=1, announce=None, events=EVENTS):
    run = Run(load_policy(policy), Setup(LOAD, "purge", caches=caches), 0, 500)
    if announce:
        run._announce = announce
    run.feed(events)
    return run


@pytest.mark.parametrize(
    ("policy", "caches"),
    [("adaptive", 1), ("delta", 1), ("palap", 1), ("multicast", 1), ("multicast", 2)],
)
def test_a_route_that_purges_is_not_polled(policy, caches):
    run, obedient = replayed(policy, caches), replayed("lru").score
    assert run.score.outdated == 0
    assert run.score.origin_requests < obedient.origin_requests * 1.2 * caches
    assert run.caches[0].scope.learner.signals == "purge"


def test_purges_teach_the_update_rates():
    workload = Workload(keys=10, rate=10, duration=4000, slowest=0.02, fastest=0.2)
    (cache,) = replayed("palap", events=workload.events()).caches
    for key, entry in cache.stored.items():
        assert entry.update_rate == pytest.approx(workload.update_rates()[int(key)], rel=0.4)


@pytest.mark.parametrize("policy", ["adaptive", "delta"])
def test_only_the_keys_that_purges_miss_are_polled(policy):
    left_out = {"0", "3"}
    run = replayed(
        policy, announce=lambda cache, key, now: key in left_out or cache.purge(key, now)
    )
    (cache,) = run.caches
    assert {key for key, entry in cache.stored.items() if entry.unpurged > 0.2} <= left_out
    assert run.score.versions_behind < 0.15 * run.score.requests


def test_purges_that_stop_are_noticed():
    run = replayed("adaptive", announce=lambda cache, key, now: now > 400 or cache.purge(key, now))
    assert run.score.cost(LOAD) < 2 * replayed("adaptive", announce=lambda *_: None).score.cost(
        LOAD
    )


HOW = {
    "url": lambda proxy: proxy.request("PURGE", "/page"),
    "soft": lambda proxy: proxy.request("PURGE", "/page", "Fastly-Soft-Purge: 1"),
    "tag": lambda proxy: proxy.purge(tags=["tag"]),
    "prefix": lambda proxy: proxy.purge(prefixes=["/p"]),
    "write": lambda proxy: proxy.request("POST", "/page"),
}


@pytest.mark.parametrize("how", HOW)
@pytest.mark.parametrize("changes", [True, False])
async def test_a_purge_is_an_update_once_the_content_proves_it(scene, how, changes):
    proxy = await scene.proxy('max_staleness = "1h"\npolicy = "palap"')
    for edition in range(12):
        scene.origin.answer = reply(f"edition {edition * changes}", "xkey: tag")
        for _ in range(3):
            await HOW[how](proxy)
        for _ in range(3):
            await proxy.get("/page")
            scene.clock.advance(10)
    report = await proxy.explain("/page")
    assert report["signals"] == ("purge" if changes else "validators")
    assert 0.02 < report["update_rate"] < 0.05 if changes else report["update_rate"] < 0.005
    assert await proxy.metric("outdated_responses_total") == 0
