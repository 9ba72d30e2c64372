"""Which lines of a log show an update."""

import random
from contextlib import closing
from email.utils import formatdate

import pytest

from freshcache.replay import replay, shards
from freshcache.replay.hindsight import Hindsight
from freshcache.replay.trace import Trace
from freshcache.replay.virtual import Setup
from freshcache.replay.workload import Workload
from scene.logs import START, Visit, combined, lines

FORMAT = (
    '$remote_addr - - [$time_local] "$request" $status $body_bytes_sent "-" "$http_user_agent" '
    '"$sent_http_etag" "$sent_http_last_modified"'
)


def line(v):
    etag = v.etag.replace('"', r"\x22")
    return f'{combined(v)} "{etag or "-"}" "{v.modified or "-"}"'


@pytest.fixture
def log(tmp_path):
    def write(visits):
        (tmp_path / "log").write_text(lines(line)(visits))
        return tmp_path / "log"

    return write


@pytest.fixture
def found(log):
    def found(visits):
        """The times of the updates, and the trace."""
        with closing(Trace(str(log(visits)), format=FORMAT)) as trace:
            return [time - START for time, kind, *_ in trace.events() if kind], trace

    return found


def sized(*sizes):
    return [Visit(10 * n, "/a", size) for n, size in enumerate(sizes)]


@pytest.mark.parametrize(
    ("sizes", "updates"),
    [
        ((100, 100, 120, 120, 130), [20, 40]),
        ((148, 10000, 148), []),
        ((148, 10000), []),
        ((3000, 10000, 2700, 3000, 10000, 2700), []),  # gzip, none and br
        ((3000, 10000, 3000, 3100, 3100, 10400, 3100), [30]),
        ((3000, 10000, 10400, 3100, 3200, 10800), [20, 40]),
        ((5000, 0, 5000), []),
        ((9_000_000, 65_536, 9_000_000, 8_000_000, 1_200_000), []),  # downloads broken off
        ((9_000_000, 8_000_000, 8_000_000), [10]),
    ],
)
def test_sizes(found, sizes, updates):
    assert found(sized(*sizes))[0] == updates


@pytest.mark.parametrize("seed", range(8))
def test_edits_are_found_among_codings_and_jitter(found, seed):
    rng, sizes, edits, visits = random.Random(seed), [20_000] * 20, 0, []
    for time in range(4000):
        page = rng.randrange(20)
        if page < 10 and 1000 < time < 3500 and rng.random() < 0.03:
            sizes[page], edits = sizes[page] + rng.randrange(100, 400), edits + 1
        size = sizes[page] // rng.choice([1, 4, 4, 4]) + rng.randrange(4)
        visits.append(Visit(time, f"/{page}", size))
    updates, trace = found(visits)
    assert 0.85 * edits <= len(updates) <= edits and min(updates) > 1000
    assert any("sizes waver" in note for note in trace.notes)


def test_a_page_that_always_differs_has_unknown_staleness(found):
    rng = random.Random(0)
    updates, trace = found(Visit(n, "/a", 9000 + rng.randrange(900)) for n in range(100))
    assert not updates and not trace.staleness_known
    assert any("unknown for 1 key with 100% of the requests" in note for note in trace.notes)


@pytest.mark.parametrize(
    ("etags", "updates"),
    [
        (['"a"', 'W/"a"', '"a-gzip"', '"a-br"'], []),
        (['"a"', '"a"', '"b"', 'W/"b"'], [20]),
        (['"a1"', '"a2"', '"a1"', '"b2"', '"b1"', '"b2"'], [30]),  # two servers
        (['"a"'] * 5 + ['"b"'] * 5 + ['"a"'] * 5, [50, 100]),  # an edit undone
    ],
)
def test_an_etag_overrules_the_size(found, etags, updates):
    visits = [Visit(10 * n, "/a", 1000 + n, etag=etag) for n, etag in enumerate(etags)]
    times, trace = found(visits)
    assert times == updates and trace.staleness_known and not trace.updates_inferred
    assert ("the logged ETags never changed" in trace.notes) == (not updates)


def test_last_modified_dates_an_update_unless_it_follows_the_clock(found):
    def dated(time, modified):
        return Visit(time, "/a", modified=formatdate(START + modified, usegmt=True))

    assert found([dated(0, -500), dated(60, 25), dated(70, 25), dated(90, -400)])[0] == [25, 90]
    updates, trace = found([dated(time, time) for time in range(0, 50, 10)])
    assert not updates and not trace.staleness_known


def test_a_purge_dates_an_update_and_reaches_the_policy(found, log):
    purges = [Visit(time, url, method="PURGE") for time, url in ((4, "/a"), (5, "/a"), (6, "/b"))]
    refused = Visit(15, "/a", status=405, method="PURGE")
    visits = [*sized(100, 120, 120), *purges, refused]
    assert found(visits)[0] == [4]
    heard, unheard = (
        replay(log(visits), policies="lru", signals=signals).results[0].score
        for signals in (None, "validators")
    )
    assert (heard.fetches, heard.outdated, unheard.fetches, unheard.outdated) == (2, 0, 1, 2)
    assert found([*(Visit(time, "/a", etag="x") for time in (0, 9)), *purges])[0] == []


def test_a_304_takes_its_keys_size(log):
    visits = [Visit(0, "/a", 0, 304), Visit(1, "/a", 70), Visit(2, "/b", 0, 304)]
    with closing(Trace(str(log(visits)))) as trace:
        assert [event[3] for event in trace.events()] == [70, 70, 1]


def test_a_page_that_repeats_its_campaign_parameter_is_not_updated(log):
    visits = [Visit(0, "/a"), *(Visit(n, "/a?utm_id=" + "x" * n, 1000 + n) for n in range(1, 9))]
    report = replay(log(visits), preset="generic").as_dict()
    assert (report["keys"], report["updates"]) == (1, 0)


def test_small_shards_give_what_one_gives(found, monkeypatch):
    rng, sizes = random.Random(0), [1000] * 300
    visits = []
    for time in range(6000):
        page = 0 if time % 5 == 0 else rng.randrange(300)
        sizes[page] += 70 * (rng.random() < 0.1)
        visits.append(Visit(time, f"/{page}", sizes[page], rng.choice([200, 200, 304])))
    workload = Workload(keys=200, rate=30, duration=200, zipf=1)

    def answers():
        hindsight = Hindsight(workload.events(), Setup(max_items=50), 50)
        return found(visits)[0], hindsight.ttl_scores(4), pytest.approx(hindsight.lower_bound())

    whole = answers()
    monkeypatch.setattr(shards, "ROWS", 400)
    assert answers() == whole
    monkeypatch.setattr(shards, "ROWS", 60)  # now the busiest keys are cut in time too
    updates, scores, bound = answers()
    assert len(updates) == pytest.approx(len(whole[0]), rel=0.02)
    assert scores[0].fetches == pytest.approx(whole[1][0].fetches, rel=0.02)
    assert 0.95 * whole[2].expected <= bound.expected <= whole[2].expected
