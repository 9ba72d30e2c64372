"""What a replay says of its input, its verdict, and the config that it suggests."""

import json
import random
import re
import tomllib
from contextlib import closing
from dataclasses import replace

import pytest
from click.testing import CliRunner

import freshcache
from freshcache.cli import main
from freshcache.config.load import Source
from freshcache.errors import InputError
from freshcache.replay import conditions, replay
from freshcache.replay.trace import Trace
from scene.logs import START, WRITERS, Visit, combined, lines

THREE = [Visit(time, "/caf%C3%A9") for time in (0, 10, 20)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def put(name, content):
    with open(name, "w", encoding="utf-8") as file:
        file.write(content if isinstance(content, str) else lines(combined)(content))
    return name


def run(*arguments):
    return CliRunner().invoke(main, ["replay", *arguments], catch_exceptions=False)


def newsroom(campaigns=False):
    """An hour in which the news is edited every minute or so, and the archive never."""
    rng, visits = random.Random(1), [Visit(0, "/wp-content/style.css")] * 20
    sizes = {f"/{section}/{n}": 9000 for section in ("news", "archive") for n in range(5)}
    for time in range(3600):
        url = rng.choice(list(sizes))
        sizes[url] += 100 * (url.startswith("/news") and rng.random() < 0.1)
        campaign = f"?utm_id={time}" if campaigns and rng.random() < 0.25 else ""
        visits.append(Visit(time, url + campaign, sizes[url]))
    return visits


def test_the_verdict_holds_when_its_ttl_and_its_config_are_replayed():
    report = replay(put("log", newsroom(campaigns=True)), costs="origin-load")
    verdict = report.verdict
    claim = re.match(
        r"adaptive makes (\d+)% fewer origin requests than a (\d+) s TTL, at the same outdated share",
        verdict.text,
    )
    assert tomllib.loads(report.config)["preset"] == "wordpress"
    assert verdict.paths[0].path == "/archive/"
    ours, theirs = (
        replay("log", config=put("site.toml", report.config), policies=specs).results[0].score
        for specs in ((), f"ttl:ttl={claim[2]}")
    )
    assert 100 * (1 - ours.origin_requests / theirs.origin_requests) == pytest.approx(
        int(claim[1]), abs=1
    )
    assert ours.outdated == pytest.approx(theirs.outdated, rel=0.1)
    assert ours.origin_requests < 0.6 * report.results[0].score.origin_requests


def test_the_text_and_the_page_say_what_was_read_and_give_one_verdict(folder):
    output = run(put("log", newsroom()), "--max-staleness", "5m", "--report", "page.html").output
    for said in (
        "Combined Log Format",
        "60 min, 2026-03-04 10:00:00 UTC",
        "3,620 requests for 11 keys",
    ):
        assert said in output
    assert re.search(r"Updates +\d+ from logged sizes\nCeiling +5 min\n", output)
    verdict, page = re.search("Verdict: (.*)", output)[1], (folder / "page.html").read_text()
    assert page.index(verdict) < page.index("<table") and "guessed from sizes" in verdict
    pasted = Source(folder / put("pasted.toml", output.partition("freshcache.toml:")[2])).load({})
    assert pasted.config.max_staleness == 300


class Busy(freshcache.Policy):
    def lifetime(self, item):
        return freshcache.Lifetime(60, refresh=2)


def test_a_policy_that_loses_to_a_ttl_is_not_suggested():
    report = replay(put("log", newsroom()), policies=Busy, max_staleness="1h")
    assert "costs less here" in report.verdict.text and 'policy = "ttl:ttl=' in report.config


@pytest.mark.parametrize("content", [THREE, "time,op,key\n0,get,a\n1,get,a\n"], ids=["log", "csv"])
def test_without_updates_staleness_is_unknown(content):
    output = run(put("input", content), "--best-ttl", "--report", "page.html").output
    assert "No updates in this input, so staleness is unknown" in output
    assert "--updates" in output and "hindsight" not in output
    assert re.search(r"% +unknown +unknown", output)
    answer = json.loads(run("input", "--best-ttl", "--json").stdout)
    assert (answer["staleness_known"], answer["best_ttl"], answer["verdict"]["ttl"]) == (
        False,
        [],
        None,
    )


def test_versions_that_never_changed_are_said_to():
    line = {"method": "GET", "host": "h", "target": "/", "status": 200, "version": 1}
    text = lines(json.dumps)(line | {"time": time, "bytes": 50 + time} for time in (0, 9))
    assert replay(put("log", text)).notes == ["the logged versions never changed"]


def test_no_ttl_is_below_the_logs_resolution():
    visits = [Visit(n // 3, "/a", 1000 + 100 * (n // 3)) for n in range(15)]
    report = replay(put("log", visits), best_ttl=True)
    assert report.comparison.best_ttls[0].policy == "ttl:ttl=1" and report.verdict.ttl >= 1
    assert not [ttl for ttl in report.comparison.ttl_curve if 0 < ttl < 1]


@pytest.mark.parametrize("name", ["Common or Combined", "varnishncsa"])
@pytest.mark.parametrize(
    "key",
    [
        "/café",
        "/cafe\u0301",
        "/caf%c3%a9#top",
        "HTTPS://WWW.example.com:443/café",
        "www.example.com/café",
    ],
)
def test_an_update_matches_as_a_purge_does(name, key):
    rows = f"time,key\n{START + 5},{key}\n{START + 6},/other\n{START + 99},{key}\n"
    report = replay(put("log", WRITERS[name](THREE)), updates=put("updates", rows), policies="lru")
    assert report.results[0].score.outdated == 2
    assert report.notes == [
        "1 of 3 updates matched a requested key; the first that did not is '/other'; "
        "1 fell outside the span of the requests"
    ]


@pytest.mark.parametrize(
    ("content", "updates", "message"),
    [
        (THREE, f"{START + 5},/café/", "updates: no update matches.*'/café/'.*'/caf%C3%A9'"),
        (THREE, "5,/café", "updates: the time spans do not overlap"),
        (THREE, "2026-03-04T10:00:05+02:00,/café", "do not overlap.*time zone"),
        (THREE, f"{START + 5}000,/café", "updates: .*milliseconds"),
        (THREE, f"{START + 5}000000000,/café", "nanoseconds"),
        (f"time,op,key\n{START}000,get,a\n", None, "input: .*milliseconds"),
        ("time,op,key\n0,get,/a\n1,update,a\n", None, "input: no update matches"),
        ("time,op,key\n0,update,a\n", None, "no requests"),
        ("time,op,key\n0,get,a\n9,update,a\n", None, "no request is left to score"),
    ],
    ids=range(9),
)
def test_updates_and_times_that_cannot_be_right_are_errors(content, updates, message):
    with pytest.raises(InputError, match=message):
        replay(
            put("input", content),
            updates=updates and put("updates", f"time,key\n{updates}"),
            warmup=0.5,
        )


CONFIG = """
max_staleness = "1h"
policy = "lru"
bypass_paths = ["/account/"]
[key]
ignore_params = ["ref"]
[[routes]]
host = "b.example"
bypass = true
[[routes]]
path = "/live/"
policy = "ttl:ttl=15"
[[routes]]
path = "/short/"
max_staleness = "25s"
"""


@pytest.mark.parametrize(
    ("url", "host", "fetches"),
    [
        ("/a?ref={}", "a.example", 1),
        ("/a?page={}", "a.example", 6),
        ("/account/", "a.example", 6),
        ("/a", "b.example", 6),
        ("/live/1", "a.example", 3),
        ("/short/1", "a.example", 2),
    ],
)
def test_a_config_gives_routes_and_key_rules(url, host, fetches):
    visits = [Visit(10 * n, url.format(n), host=host) for n in range(6)]
    report = replay(put("log", WRITERS["varnishncsa"](visits)), config=put("site.toml", CONFIG))
    assert (report.results[0].score.requests, report.results[0].score.fetches) == (6, fetches)
    assert report.config == "" and "site.toml needs no change" in str(report)


def test_under_a_config_a_form_purges_its_page():
    put("log", WRITERS["varnishncsa"]([*THREE, Visit(5, THREE[0].url, status=302, method="POST")]))
    assert replay("log", config=put("site.toml", CONFIG)).results[0].score.fetches == 2
    assert replay("log", policies="lru").results[0].score.fetches == 1


def test_the_search_for_a_ttl_follows_routes_bypasses_and_purges():
    purges = [Visit(time, "/news/1", method="PURGE") for time in range(0, 3600, 200)]
    config = CONFIG.replace("/short/", "/news/").replace("/account/", "/archive/0")
    put("log", newsroom() + purges)
    table = replay("log", config=put("site.toml", config), verdict=False).comparison
    with closing(Trace("log", site=table.trace.site)) as trace:
        table = replace(table, trace=trace)
        for purged in (False, True):
            assert (
                table.hindsight(purged).ttl_scores(90)[0] == table.run_ttl(90, purged=purged).score
            )


def test_a_configs_estimators_and_planners_run():
    put("log", newsroom())
    put(
        "mine.py",
        "import freshcache\nclass Restless(freshcache.UpdateEstimator):\n"
        "    def observe(self, *seen): ...\n    def rate(self, *asked): return 50.0\n",
    )
    base = 'max_staleness = "1h"\npolicy = "delta"\n[[routes]]\npath = "/news/"\npolicy = "palap"\n'
    usual, restless = (
        replay("log", config=put("site.toml", base + more), verdict=False).results[0].score
        for more in ("", '[estimators]\nupdate = "mine.py:Restless"')
    )
    assert usual.checks and restless.origin_requests > 2 * usual.origin_requests


def test_a_scanners_few_paths_choose_no_preset():
    report = replay(put("log", newsroom()[18:]), policies="lru")
    assert tomllib.loads(report.config)["preset"] == "generic"


def test_a_config_without_a_ceiling_is_told_to_set_one():
    report = replay(put("log", newsroom()), config=put("site.toml", ""))
    assert any("without max_staleness" in note for note in report.notes)
    assert list(tomllib.loads(report.config)) == ["max_staleness"]


def test_a_log_with_very_many_keys_gets_limited_room(monkeypatch):
    monkeypatch.setattr(conditions, "MOST_ITEMS", 4)
    assert "at most 4 of the 11 keys" in replay(put("log", newsroom()), policies="lru").notes[-1]
    assert "at most" not in replay("log", policies="lru", max_items=6).notes[-1]


class Broken(freshcache.Policy):
    def lifetime(self, item):
        return 1 / 0


def test_a_policy_that_always_fails_is_an_error():
    with pytest.raises(InputError, match="Broken failed in lifetime"):
        replay(put("log", THREE), policies=Broken)
    put(
        "broken.py",
        "import freshcache\nclass P(freshcache.Policy):\n    def lifetime(self, item): 1 / 0",
    )
    result = run("log", "--policy", "broken.py:P", "--policy", "lru", "--json")
    assert result.exit_code == 1 and "broken.py, line 3" in result.stderr
    assert json.loads(result.stdout)["verdict"]["result"]["policy"] == "lru"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signals": "notfy"}, "did you mean 'notify'"),
        ({"max_staleness": "5 minutes"}, "max_staleness: .* not a duration"),
        ({"caches": 0}, "caches: must be"),
        ({"preset": "wordpres"}, "did you mean 'wordpress'"),
    ],
)
def test_a_script_gets_a_value_error(options, message):
    with pytest.raises(ValueError, match=message):
        replay("log", **options)


def test_a_path_stays_text(folder):
    rows = [(t, "update" if t % 50 == 0 else "get", "/a") for t in range(400)]
    rows += [(t, "get", "/<b>\x1b[2J") for t in range(400)]
    report = replay(
        put("trace", "time,op,key\n" + lines("{0[0]},{0[1]},{0[2]}".format)(rows)),
        costs="origin-load",
    )
    assert "/<b>\\x1b[2J" in str(report) and "/&lt;b&gt;" in report.as_html()
    assert "<b>" not in report.as_html() + report._repr_html_()
