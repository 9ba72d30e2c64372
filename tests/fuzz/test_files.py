"""Whole CSV traces and logs: sane events in order, or an error that names the file."""

import gzip
import math
from contextlib import closing

import pytest

from freshcache.errors import InputError
from freshcache.replay.trace import Trace
from scene.logs import WRITERS, visits

COMMON = '::1 - - [10/Oct/2000:13:55:3{n} -0700] "GET /{key} HTTP/1.1" 200 {n} "-" "b"\n'
JSON = '{{"time":{n},"method":"GET","host":"a","target":"/{key}","status":200,"bytes":3,"version":{n}}}\n'


def lines(pattern):
    return "".join(pattern.format(n=n, key="ab"[n % 2]) for n in (1, 2, 4, 3, 5))


TEXTS = {
    "csv": [
        "time,op,key,size\n" + lines("{n}.5,get,{key},10\n") + "6,update,a,1\n",
        "A title\r\nKey;Time;Op\r\n" + lines('"{key}";2020-01-01T00:00:0{n}Z;GET\r\n'),
    ],
    "common": [lines(COMMON)],
    "json": [lines(JSON)],
    "servers": [write(visits(4)) for write in WRITERS.values()],
}


def read(file, *arguments):
    try:
        trace = Trace(*arguments)
    except InputError as error:
        assert str(file) in str(error)
        return False
    with closing(trace):
        events = list(trace.events())
    times = [time for time, *_ in events]
    assert len(events) == trace.count and times == sorted(times)
    assert (times[0], times[-1]) == (trace.start, trace.end) and all(map(math.isfinite, times))
    assert all(key and size >= 0 for _, _, key, size in events)
    return True


def saved_in_each_way(texts):
    plain = [text.encode() for text in texts]
    return [*plain * 4, texts[0].encode("utf-16"), gzip.compress(plain[0], mtime=0)]


@pytest.mark.parametrize("kind", TEXTS)
def test_traces(fuzz, tmp_path, kind):
    def check(data, _):
        file.write_bytes(data)
        return read(file, str(file))

    file = tmp_path / "trace"
    fuzz(saved_in_each_way(TEXTS[kind]), check)


def test_files_of_updates(fuzz, tmp_path):
    def check(data, _):
        file.write_bytes(data)
        return read(file, str(log), file)

    file, log = tmp_path / "updates", tmp_path / "log"
    log.write_text(lines(JSON))
    fuzz(saved_in_each_way(["time,key\n" + lines("{n},http://a/{key}\n") + "6,/a\n"]), check)
