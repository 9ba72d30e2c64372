"""Fields, purges, admin bodies and logs: a sane value, or the documented error."""

import asyncio
import gzip
import math
import re
import time
from contextlib import suppress

import brotli
import pytest

from freshcache.config.schema import KeyRules
from freshcache.errors import InputError
from freshcache.proxy.admin.bodies import read_event
from freshcache.proxy.fleet import messages
from freshcache.proxy.rules import codings, conditional, fields, purges, sharing, tags, urls, vary
from freshcache.proxy.rules.freshness import freshness
from freshcache.proxy.rules.keys import Keys

KEYS = Keys(KeyRules(ignore_params=("utm_*",), ignore_cookies=("_ga*",), sort_params=True))
NAMES = b"cache-control age date expires last-modified vary etag content-type".split()
VALUES = [
    b'max-age=60, private="a, b", stale-if-error=5',
    b"Sun, 06 Nov 1994 08:49:37 GMT",
    b"Sunday, 06-Nov-94 08:49:37 GMT",
    b'"a";b=@1, (c 1.5), :YQ==:, %"%c3%a9", ?1',
    b"a=@1, max-age=1",
    b"bytes=2-5",
    b"gzip;q=0.5, *;q=0",
    b"_ga=1; id=2",
]


def read_everywhere(value, _=None):
    reply = fields.Headers([(name, value) for name in NAMES])
    targeted = fields.Headers([(b"cdn-cache-control", value), (b"cache-groups", value)])
    for headers in (reply, targeted):
        fresh = freshness(200, headers, 1e9)
        assert 0 <= (fresh.lifetime or 0) < math.inf and fresh.age >= 0
        sharing.forbidden(headers)
        assert all(isinstance(tag, bytes) for tag in tags.tags_of(headers))
    assert vary.matches(vary.selector(reply, lambda _: b"a"), lambda _: b"a", any_coding=True)
    assert set(conditional.byte_range({b"range": value}.get, reply, 9) or ()) <= set(range(9))
    conditional.not_modified(lambda _: value, reply.get)
    codings.accepts(value, b"gzip")
    codings.transformable(reply)
    KEYS.cookies(value)
    return True


def read_as_purge(value, _=None):
    found = []
    for name in (b"x-url", b"cache-tags", b"xkey"):
        with suppress(ValueError):
            found.append(purge := purges.read_purge(b"BAN", b"/", {name: value}.get))
            assert purge.everything or purge.tags or purge.paths or purge.prefixes
            assert all(path.startswith(b"/") for path in purge.paths + purge.prefixes)
    return found


def read_as_url(value, _=None):
    try:
        host, path = urls.parse_url(value.decode("latin-1"))
    except ValueError:
        return False
    assert re.fullmatch(rb"/[!-~]*", path) and urls.normal_path(path) == path
    assert not host or urls.normal_host(host) == host
    assert KEYS.without_ignored(key := KEYS.without_ignored(path)) == key
    assert b".." not in urls.resolved_path(path).split(b"/")
    return True


def test_fields(fuzz):
    fuzz(VALUES, read_everywhere)


def test_purge_patterns(fuzz):
    fuzz([rb"^/a\.b/.*$", b"((^|,)cat_1(,|$))|((^|,)p(,|$))", b"a b,c", b".*"], read_as_purge)


def test_urls(fuzz):
    fuzz([b"https://A.example:443/%c3/../b?z=1&utm_a=2#f", b"/a/..;/b?c"], read_as_url)


@pytest.mark.parametrize("unit", [b'"', b'\\"', b"a,", b" ", b"(", b"a=1;", b"/+json ", b"_ga"])
def test_long_values_take_no_quadratic_time(unit):
    def cost(size):
        value, start = b"/" + unit * (size // len(unit)) + b"\\", time.thread_time()
        for read in (read_everywhere, read_as_purge, read_as_url):
            read(value)
        return time.thread_time() - start

    assert cost(32_000) < 100 * cost(2_000) + 0.2  # linear is 16 times, quadratic 256


def test_compressed_bodies(fuzz):
    def check(data, _):
        content = codings.decode(b"gzip", data, 1000)
        assert content in (None, b"text " * 60)
        assert all(len(codings.decode(c, data, 99) or b"") <= 99 for c in (b"br", b"zstd"))
        return content

    others = [library.compress(b"text " * 60) for library in (brotli, codings.zstd)]
    fuzz([gzip.compress(b"text " * 60, mtime=0), *others], check)


def test_admin_bodies(fuzz):
    def check(data, chance):
        try:
            event = runner.run(read_event(data, notify=chance.random() < 0.5))
        except InputError:
            return False
        assert messages.decode_event(messages.encode(event)).urls == event.urls
        return True

    samples = [b'{"urls": ["http://a/b"], "tags": ["t"], "prefixes": ["/p"]}']
    with asyncio.Runner() as runner:
        fuzz([*samples, b'{"urls": [{"url": "/a", "version": 1}]}'], check)


@pytest.mark.parametrize(
    "value", [b"a=", b"(", b"a=(", b"a;", b"a=@", b"a=-", b'%"%', b"@" + b"9" * 15]
)
def test_a_broken_structured_field_is_read_loosely_or_ignored(value):
    assert tags.groups(value) == [value.replace(b'"', b"")]
    reply = fields.Headers([(b"cdn-cache-control", value), (b"cache-control", b"max-age=7")])
    assert freshness(200, reply, 0).lifetime == 7
