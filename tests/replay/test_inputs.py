"""Traces and logs, as people save them."""

import gzip
import json
import random
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshcache.errors import InputError
from freshcache.replay.records import Batch, Batches
from freshcache.replay.trace import Trace

CSV = "time,op,key,size\n0.5,get,/ü,10\n1.25,update,/ü,10\n2,get,b,20\n"
EVENTS = [(0.5, False, "/ü", 10), (1.25, True, "/ü", 10), (2, False, "b", 20)]
LOG = """\
192.0.2.1 - - [01/Jan/1970:01:00:02 +0100] "GET /a HTTP/1.1" 200 12 "-" "agent \\"x\\""
192.0.2.1 - some one [01/Jan/1970:00:00:01 +0000] "GET /a HTTP/1.0" 200 10
192.0.2.1 - - [01/Jan/1970:00:00:03 +0000] "GET /a HTTP/1.1" 304 -
192.0.2.1 - - [01/Jan/1970:00:00:04 +0000] "POST /a HTTP/1.1" 200 5
192.0.2.1 - - [01/Jan/1970:00:00:05 +0000] "-" 400 0
"""


def read(tmp_path, content, updates=None):
    file = tmp_path / "trace"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    if updates:
        (tmp_path / "updates").write_text(updates)
    with closing(Trace(str(file), updates and tmp_path / "updates")) as trace:
        return list(trace.events()), trace


@pytest.mark.parametrize(
    "saved",
    [
        CSV,
        CSV.strip(),
        gzip.compress(CSV.encode()),
        CSV.encode("utf-8-sig"),
        CSV.encode("utf-16"),
        gzip.compress(CSV.encode("utf-16-le")),
        CSV.replace("\n", "\r\n"),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", ", ").replace("get", "GET").replace("time", "Time"),
        "Exported trace\n" + CSV + "\n\n",
        'Key,Size,Op,Time,Note\nb,20,get,2,\n"/ü",10,get,0.5,x\n/ü,10,update,1.25,\n',
    ],
    ids=range(11),
)
def test_a_trace_reads_the_same_however_it_was_saved(tmp_path, saved):
    events, trace = read(tmp_path, saved)
    assert (events, trace.notes) == (EVENTS, [])


def test_unreadable_lines_are_counted_with_the_first_ones_number(tmp_path):
    lines = "3,get,k,1\n" * 20_000
    events, trace = read(
        tmp_path, CSV + lines + "nan,get,a,1\n4,put,a,1\n5,get,,1\n6,get,a,-1\n" + lines
    )
    assert (len(events), trace.unreadable, trace.first_unreadable) == (40_003, 4, 20_005)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        ("time,op,key,size\n", "no events"),
        (gzip.compress(CSV.encode())[:-9], "cut short"),
        ("time,op,key\n1,read,a", "line 2: op 'read'"),
    ],
    ids=range(4),
)
def test_a_bad_file_names_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_log_is_sorted_and_says_that_its_updates_are_inferred(tmp_path):
    events, trace = read(tmp_path, LOG)
    assert events == [
        (1, False, "/a", 10),
        (2, True, "/a", 12),
        (2, False, "/a", 12),
        (3, False, "/a", 12),
    ]
    assert (
        trace.updates_inferred
        and "inferred from size changes" in trace.notes[1]
        and "2 lines are left out" in trace.notes[0]
    )


def test_a_file_of_updates_replaces_the_inference(tmp_path):
    events, trace = read(tmp_path, LOG, "time,key\n1970-01-01T00:00:03Z,https://site.test/a\n")
    assert [event[:2] for event in events] == [(1, False), (2, False), (3, True), (3, False)]
    assert not trace.updates_inferred


def test_versions_in_our_json_log_give_the_updates(tmp_path):
    line = {"method": "GET", "host": "h", "target": "/", "status": 200, "bytes": 5}
    events, trace = read(
        tmp_path,
        "\n".join(
            json.dumps(line | {"time": t, "version": v}) for t, v in enumerate([4, 6, 5, None, 6])
        ),
    )
    assert ([event[1] for event in events], trace.updates_inferred) == (
        [False, True, True, *[False] * 4],
        False,
    )


@pytest.mark.parametrize("form", ["combined", "json"])
async def test_replay_reads_the_proxys_own_log(scene, form):
    proxy = await scene.proxy(f'access_log = "access.log"\naccess_log_format = "{form}"')
    for path in ("/a", '/b"', "/a"):
        await proxy.get(path, 'User-Agent: a "b" [c]')
    await proxy.stop()
    events, trace = read(scene.folder, (scene.folder / "access.log").read_bytes())
    assert (len(events), len({event[2] for event in events}), trace.unreadable) == (3, 2, 0)


@given(st.lists(st.lists(st.integers(0, 8), max_size=6), max_size=6))
def test_batches_come_out_as_one_stable_sort(times):
    rows = [
        [(time, False, f"{b}.{n}", 1) for n, time in enumerate(batch)]
        for b, batch in enumerate(times)
    ]
    with closing(Batches()) as batches:
        for batch in rows:
            batches.add(Batch.from_rows(batch))
        merged = [event for batch in batches.in_order() for event in batch.events()]
    assert merged == sorted((row for batch in rows for row in batch), key=lambda row: row[0])


@pytest.mark.parametrize(
    "clean",
    [CSV, LOG, '{"method":"GET","host":"h","target":"/","status":200,"bytes":5,"time":1}\n' * 3],
)
def test_damage_gives_events_or_a_message(tmp_path, clean):
    rng, outcomes = random.Random(0), set()
    for _ in range(300):
        data = bytearray(clean.encode())
        for _ in range(rng.randint(1, 12)):
            data[rng.randrange(len(data))] = rng.choice(b'",;\n\x00\xff9-e[ ')
        try:
            times = [event[0] for event in read(tmp_path, bytes(data))[0]]
            outcomes.add(times == sorted(times))
        except InputError:
            outcomes.add("message")
    assert outcomes == {True, "message"}


@pytest.mark.parametrize("kind", ["poisson", "bursts", "shifting", "scans"])
def test_workloads_are_seeded_and_have_the_stated_rates(kind):
    first, second, other = (
        list(
            Trace(
                f"workload:{kind},keys=50,rate=20,duration=500,slowest=0.1,fastest=0.1,seed={s}"
            ).events()
        )
        for s in (1, 1, 2)
    )
    assert first == second != other
    assert sum(event[1] for event in first) == pytest.approx(2500, rel=0.2)
    assert sum(not event[1] for event in first) == pytest.approx(
        13_000 if kind == "scans" else 10_000, rel=0.05
    )
