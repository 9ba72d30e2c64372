"""What `replay` reports."""

import functools
import json
import math
import random

import pytest
from click.testing import CliRunner

from freshcache import Costs
from freshcache.cli import main
from freshcache.models import load_split
from freshcache.plugins import POLICIES, installed, load_policy
from freshcache.replay.hindsight import Hindsight
from freshcache.replay.run import Run
from freshcache.replay.virtual import Setup
from freshcache.replay.workload import Workload
from scene.live import Live

SMALL = Workload(keys=40, rate=20, duration=200, slowest=0.01)


def score(spec, events, setup, scored_from=0):
    run = Run(load_policy(spec), setup, 0, scored_from)
    run.feed(events)
    return run.score


def test_json_has_one_result_for_each_policy_and_skips_the_warmup(tmp_path):
    file = tmp_path / "trace.csv"
    file.write_text(
        "time,op,key,size\n0,get,a,1\n4,update,a,1\n5,update,a,1\n6,get,a,1\n10,get,a,1\n"
    )
    result = CliRunner().invoke(
        main,
        [
            "replay",
            str(file),
            "--policy",
            "ttl:ttl=8",
            "--policy",
            "lru",
            "--warmup",
            "0.5",
            "--json",
        ],
    )
    names = (
        "policy",
        "requests",
        "hits",
        "origin_requests",
        "outdated",
        "versions_behind",
        "cost_per_request",
    )
    assert [[row[name] for name in names] for row in json.loads(result.stdout)["results"]] == [
        ["ttl:ttl=8", 2, 1, 1, 1, 2, 1.0],
        ["lru", 2, 2, 0, 2, 4, 1.0],
    ]


def test_the_report_is_one_page_with_names_as_text(tmp_path):
    policy, page = tmp_path / "<b>.py", tmp_path / "report.html"
    policy.write_text("import freshcache\nclass P(freshcache.Policy): ...")
    result = CliRunner().invoke(
        main,
        [
            "replay",
            "workload:poisson,keys=30,duration=20",
            "--policy",
            f"{policy}:P",
            "--bound",
            "--report",
            str(page),
        ],
    )
    assert "best in hindsight" in result.output and "clairvoyant" in result.output
    html = page.read_text()
    assert (
        html.count("<circle") == 6
        and "&lt;b&gt;.py" in html
        and "<b>.py" not in html
        and "http" not in html
    )


@pytest.mark.parametrize("limits", [{}, {"max_items": 10}, {"max_staleness": 4}])
def test_the_ttl_search_scores_as_the_engine_does(limits):
    setup = Setup(**limits)
    hindsight = Hindsight(SMALL.events(), setup, 100)
    for ttl in (0, 0.7, 3, math.inf):
        scores = hindsight.ttl_scores(ttl)
        for found, swr in ((scores[0], 0), (scores[1], ttl), (scores[-1], math.inf)):
            assert found == score(f"ttl:ttl={ttl},swr={swr}", SMALL.events(), setup, 100)


@pytest.mark.parametrize("seed", range(40))
def test_the_clairvoyant_bound_is_exact_for_one_key(seed):
    rng = random.Random(seed)
    costs, kinds = (
        Costs(1, 0.3, rng.choice([0.3, 2]), rng.choice([0, 0.05, 0.3])),
        [rng.random() < 0.5 for _ in range(60)],
    )

    @functools.cache
    def cheapest(at, behind):
        if at == len(kinds):
            return 0
        if kinds[at]:
            return cheapest(at + 1, None if behind is None else behind + 1)
        renewed = min(costs.fetch, costs.check + costs.update) + cheapest(at + 1, 0)
        return (
            renewed
            if behind is None
            else min(renewed, costs.stale * behind + cheapest(at + 1, behind))
        )

    events = [(time, kind, "a", 1) for time, kind in enumerate(kinds)]
    assert Hindsight(events, Setup(costs), 0).lower_bound() == pytest.approx(cheapest(0, None))
    assert Hindsight(events, Setup(costs), 20).lower_bound() == pytest.approx(cheapest(20, 0))


@pytest.mark.parametrize("limits", [{}, {"max_items": 3}])
def test_no_policy_beats_the_bound(limits):
    setup = Setup(signals="notify", **limits)
    bound = Hindsight(SMALL.events(), setup, 100).lower_bound()
    assert (
        0
        < bound
        <= min(
            score(name, SMALL.events(), setup, 100).cost(setup.costs)
            for name in installed(POLICIES)
        )
    )


def test_load_split_reaches_the_cost_of_theorem_1():
    workload, setup = (
        Workload(keys=20, rate=40, duration=1500, slowest=0.1),
        Setup(signals="version"),
    )
    found = score("load-split", workload.events(), setup, 500).cost(setup.costs) / 1000
    assert found == pytest.approx(
        load_split.solve(workload.request_rates(), workload.update_rates(), setup.costs).cost,
        rel=0.06,
    )


def test_schedule_prefetches_what_the_season_says_is_coming():
    events = [(step / 2, False, f"{step // 20 % 4}-{step % 3}", 1) for step in range(960)]
    setup = Setup(max_items=3)
    seasonal, steady = (
        score(f"schedule:slot=10,season={season}", events, setup, 240) for season in (4, 0)
    )
    assert seasonal.hits == seasonal.requests > 2 * steady.hits and seasonal.checks > 50


@pytest.mark.parametrize(
    ("policy", "signals"),
    [
        ("delta", "version"),
        ("ttl:ttl=2,swr=5", "version"),
        ("palap", "notify"),
        ("schedule:slot=2", "version"),
    ],
)
@pytest.mark.slow
async def test_the_live_proxy_and_replay_cost_the_same(scene, policy, signals):
    workload = Workload(keys=25, rate=30, duration=120, slowest=0.05)
    live = await Live.open(scene, workload)
    _, seen = await live.add(f'policy = "{policy}"\nmax_items = 20', notify=signals == "notify")
    await live.run()
    replayed = score(policy, workload.events(), Setup(signals=signals, max_items=20))
    assert seen.cost(Costs()) == pytest.approx(replayed.cost(Costs()), rel=0.1)
