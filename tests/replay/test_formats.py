"""Access logs, as servers write them and as people keep them."""

import bz2
import gzip
import io
import json
import lzma
import random
import tarfile
from contextlib import closing
from functools import partial

import pytest
from click.testing import CliRunner

from freshcache.cli import main
from freshcache.errors import InputError
from freshcache.replay import replay
from freshcache.replay.trace import Trace
from freshcache.textfile import zstd
from scene.logs import START, WRITERS, Visit, combined, lines, visits

VISITS = visits()
PLAIN = lines(combined)(VISITS)


@pytest.fixture
def read(tmp_path):
    def read(*contents, **options):
        """The events without their hosts, and the trace."""
        files = [tmp_path / f"log{number}" for number in range(len(contents))]
        for file, content in zip(files, contents, strict=True):
            file.write_bytes(content if isinstance(content, bytes) else content.encode())
        with closing(Trace(list(map(str, files)), **options)) as trace:
            events = [
                (t, kind, key[key.index("/") :], size) for t, kind, key, size in trace.events()
            ]
        assert not trace.unreadable, trace.notes
        return events, trace

    return read


def test_the_visits_that_the_other_tests_compare_with(read):
    events, trace = read(PLAIN)
    wanted = [v for v in VISITS if v.method == "GET" and v.status != 404]
    assert [(t, key) for t, kind, key, _ in events if not kind] == [
        (START + v.time, v.url) for v in wanted
    ]
    assert trace.updates.total() == len({(v.url, v.size) for v in wanted if v.size}) - 4 > 20


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_is_named_and_gives_the_same_events(read, name):
    events, trace = read(WRITERS[name](VISITS))
    assert trace.source.formats[0].startswith(name.partition(" (")[0])
    assert events == read(PLAIN)[0]


def test_every_format_gives_the_same_result(tmp_path):
    found = set()
    for write in WRITERS.values():
        (tmp_path / "log").write_text(write(VISITS[:150]))
        report = replay(tmp_path / "log")
        found.add((report.verdict.text, report.results[0].score.hits, report.config))
    assert len(found) == 1


@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        ("Traefik", 0.003),
        ("ingress-nginx", 0.003),
        ("HAProxy", 0.069),
        ("Envoy", 0.1),
        ("Envoy (Istio)", 0.1),
        ("AWS ALB", 0.048),
        ("CloudFront", 0.002),
        ("IIS", 0.015),
        ("Caddy", 0.001),
        ("Traefik's JSON", 0.003),
        ("Envoy's JSON", 0.003),
    ],
)
def test_origin_times_and_hosts_are_read(tmp_path, name, seconds):
    (tmp_path / "log").write_text(WRITERS[name]([Visit(0, "/a")]))
    known = {}
    with closing(Trace(str(tmp_path / "log"))) as trace:
        list(trace.events(known))
    key = "/a" if name in ("Traefik", "ingress-nginx") else "www.example.com/a"
    assert known == {key: pytest.approx(seconds)}


WRAPPINGS = {
    "journald": lambda line: f"Mar 04 10:00:00 web1 nginx[812]: {line}",
    "short-iso": lambda line: f"2026-03-04T10:00:00+0000 web1 caddy[812]: {line}",
    "syslog": lambda line: f"<190>Mar  4 10:00:00 web1 nginx: {line}",
    "rfc5424": lambda line: f"<134>1 2026-03-04T10:00:00Z web1 haproxy 7 - - {line}",
    "journal-json": lambda line: json.dumps({"_PID": "812", "MESSAGE": line}),
    "docker-t": lambda line: f"2026-03-04T10:00:00.123456789Z {line}",
    "json-file": lambda line: json.dumps({"log": line + "\n", "time": "2026-03-04T10:00:00Z"}),
    "compose": lambda line: f"\x1b[36mweb-1  | \x1b[0m2026-03-04T10:00:00.1Z {line}",
    "kubectl": lambda line: f"[pod/web-7d9/nginx] 2026-03-04T10:00:00.123456789+01:00 {line}",
    "cri": lambda line: f"2026-03-04T10:00:00.123456789Z stdout F {line}",
}


@pytest.mark.parametrize("wrapping", WRAPPINGS)
def test_a_collectors_wrapping_and_other_messages_change_nothing(read, wrapping):
    others = [
        "/docker-entrypoint.sh: Configuration complete; ready for start up",
        '2026/03/04 10:00:00 [error] 7#7: *1 open() failed, request: "GET /x HTTP/1.1"',
    ]
    for name in "Apache with virtual hosts", "Caddy", "HAProxy", "AWS ALB (classic)", "Envoy":
        text = WRITERS[name](VISITS[:30])
        events, trace = read(lines(WRAPPINGS[wrapping])(others + text.splitlines()))
        assert events == read(text)[0] and trace.source.hosts == {"www.example.com"}, name


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        zstd.compress,
        lambda data: lzma.compress(gzip.compress(data)),
        lambda data: zstd.compress(data[:999]) + zstd.compress(data[999:]),
        lambda data: b"\0" * 5000 + data,  # after logrotate's copytruncate
    ],
)
def test_a_packed_log_is_read_from_a_file_or_a_pipe(read, pack):
    assert read(pack(PLAIN.encode()))[0] == read(PLAIN)[0]
    piped, plain = (
        CliRunner().invoke(main, ["replay", "-", "--policy", "lru", "--json"], input=data).stdout
        for data in (pack(PLAIN.encode()), PLAIN)
    )
    assert json.loads(piped) == json.loads(plain)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zstd.compress])
def test_a_log_that_is_cut_short_is_an_error(read, pack):
    with pytest.raises(InputError, match=r"log0: the \w+ data is damaged or cut short"):
        read(pack(PLAIN.encode())[:-20])


def test_rotated_logs_come_in_any_order_and_format(read):
    cuts = [n for n in range(1, 400) if VISITS[n].time == VISITS[n - 1].time][10::30]
    parts = [VISITS[a:b] for a, b in zip([0, *cuts], [*cuts, 400], strict=True)]
    files = [gzip.compress(lines(combined)(parts[0]).encode()), ""]
    files += [WRITERS["Traefik"](part) for part in parts[1:]]
    for seed in range(5):
        assert read(*random.Random(seed).sample(files, len(files)))[0] == read(PLAIN)[0]


NGINX = (
    "log_format timed escape=default '$remote_addr - $remote_user [$time_local] '\n"
    '    \'"$request" $status $body_bytes_sent $http_user_agent $host up=$upstream_addr '
    "t=$upstream_response_time';"
)


@pytest.mark.parametrize(
    ("form", "write"),
    [
        (
            NGINX,
            lambda v: (
                f'::1 - a b [{v.at("%d/%b/%Y:%H:%M:%S %z")}] "{v.request}" {v.status} {v.size} '
                f"Mozilla/5.0 (X11; a) {v.host} up=192.0.2.9:80, 192.0.2.8:80 t=0.001, 0.020"
            ),
        ),
        (
            "$msec|$request_method|$scheme://${host}$uri$is_args$args|$status|$bytes_sent",
            lambda v: (
                f"{START + v.time}.000|{v.method}|https://{v.host}{v.url}|{v.status}|{v.size}"
            ),
        ),
        (
            r"$time_iso8601\t$status\t$body_bytes_sent\t$request",
            lambda v: f"{v.at('%Y-%m-%dT%H:%M:%S+01:00', 1)}\t{v.status}\t{v.size}\t{v.request}",
        ),
        (
            r'LogFormat "%V %h %l %u %t \"%r\" %>s %b %D \"%{User-agent}i\"" mine',
            lambda v: f'{v.host} {combined(v).partition(" " + chr(34) + "-")[0]} 1200 "a \\"b\\""',
        ),
        (
            "%{%F %T}t.%{msec_frac}t %{%z}t %m %U%q %s %B 100%%",
            lambda v: (
                f"{v.at('%Y-%m-%d %H:%M:%S.000 %z', 3)} {v.method} {v.url} {v.status} {v.size} 100%"
            ),
        ),
        (
            "json:time=when,url=what.u,method=what.m,status=How,size=n",
            lambda v: json.dumps(
                {"when": v.iso, "what": {"u": v.url, "m": v.method}, "How": v.status, "n": v.size}
            ),
        ),
        ("NGINX", combined),
    ],
    ids=["directive", "adjacent", "tabs", "apache", "strftime", "map", "name"],
)
def test_a_format_that_is_given(read, form, write):
    assert read(lines(write)(VISITS), format=form)[0] == read(PLAIN)[0]


@pytest.mark.parametrize(
    ("start", "host"),
    [
        ("a.example:8443 client.example", "a.example:8443"),
        ("A.Example 2001:db8::1", "a.example"),
        ("203.0.113.9 192.0.2.1", ""),
        ("203.0.113.9, 192.0.2.1", ""),
        ("client.example", ""),
        ("[2001:db8::1]", ""),
    ],
)
def test_a_virtual_host_is_told_from_a_client(read, start, host):
    line = combined(Visit(0, "/")).replace("192.0.2.1", start)
    assert read(line)[1].source.hosts == {host}


def test_haproxy_names_the_host_only_for_http2(read):
    text = WRITERS["HAProxy"]([Visit(0, "/a", host=""), Visit(1, "https://a.example/a", host="")])
    assert read(text)[1].keys == 1


def test_one_url_is_one_key_however_it_was_escaped(read):
    spellings = "/caf%c3%a9", "/café", r"/caf\xC3\xA9", r"/caf\xc3\xa9"
    events, _ = read(lines(combined)(Visit(0, url) for url in spellings))
    assert [event[2] for event in events] == ["/caf%C3%A9"] * 4


def tar():
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("access.log"))
    return packed.getvalue()


@pytest.mark.parametrize(
    ("contents", "form", "message"),
    [
        (["10:00 fetched /a\n"], None, "log0: unknown format.*Caddy.*HAProxy.*--format"),
        (
            ['{"at": 1, "u": "/a", "status": 200}'],
            None,
            "json:time=FIELD,url=FIELD.* at, status, u",
        ),
        (
            ['{"at": 1, "u": "/a"}'],
            "json:time=att",
            "no line has the field 'att'; did you mean 'at'",
        ),
        (['{"at": 1}'], "json:tim=at", "did you mean 'time'"),
        ([PLAIN], "haproxi", "did you mean 'haproxy'"),
        ([PLAIN], "haproxy", "no line reads as HAProxy"),
        ([PLAIN], "caddy", "reads JSON lines"),
        ([PLAIN], "$status $request", "has no time"),
        ([PLAIN], "$msec $status", "has no URL"),
        ([PLAIN], "$msec $request", "no line reads as the given nginx log_format"),
        ([PLAIN.replace("Mar", "Mär")], None, "not English"),
        ([PLAIN, gzip.compress(PLAIN.encode())], None, "log1 has the same lines as .*log0"),
        ([PLAIN, "time,op,key\n1,get,a"], None, "log1: a CSV trace and an access log"),
        (['[\n  {\n    "url": "/"\n  }\n]'], None, "a JSON array"),
        ([tar()], None, "an archive; unpack it"),
        ([WRITERS["freshcache's JSON"]([Visit(0, "/", -3)])], None, "size is out of range"),
    ],
    ids=range(16),
)
def test_a_log_that_cannot_be_read_says_why(read, contents, form, message):
    with pytest.raises(InputError, match=message):
        read(*contents, format=form)


def test_a_line_that_is_cut_short_is_unreadable_and_a_message_is_counted(tmp_path):
    (tmp_path / "log").write_text(WRITERS["Caddy"](VISITS[:9]) + '{"level":"info","ts":177')
    report = replay(tmp_path / "log", policies="lru")
    assert report.as_dict()["first_unreadable_line"] == 11
    assert "Caddy; 1 other message passed over" in str(report)


def test_a_full_temporary_folder_is_named(read, monkeypatch):
    monkeypatch.setattr("tempfile.TemporaryFile", partial(open, "/dev/full", "r+b"))
    with pytest.raises(InputError, match="No space left on device; set TMPDIR"):
        read(PLAIN)
