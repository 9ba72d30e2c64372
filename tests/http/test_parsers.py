"""Properties of the pure rules, on generated input."""

import time
from email.utils import formatdate

from hypothesis import given
from hypothesis import strategies as st

from freshcache.config.schema import KeyRules
from freshcache.proxy.rules import conditional, fields, purges, urls, vary
from freshcache.proxy.rules.freshness import freshness
from freshcache.proxy.rules.keys import Keys


def made_of(*parts):
    return st.lists(st.sampled_from(parts), max_size=12).map(b"".join)


@given(st.integers(0, 3_000_000_000))
def test_all_three_date_forms_read_back(moment):
    parts = time.gmtime(moment)
    for text in (
        formatdate(moment, usegmt=True),
        time.strftime("%A, %d-%b-%y %H:%M:%S GMT", parts),
        time.asctime(parts),
    ):
        assert fields.parse_date(text.encode()) == moment


@given(
    made_of(b"max-age", b"=", b'"', b"\\", b",", b" ", b"9" * 5000, b"1", b"-", b"\xff"),
    st.binary(max_size=30),
)
def test_any_headers_give_a_sane_lifetime(directives, noise):
    names = b"age expires date last-modified cdn-cache-control".split()
    fresh = freshness(
        200, fields.Headers([(b"cache-control", directives), *((n, noise) for n in names)]), 1e9
    )
    assert 0 <= (fresh.lifetime or 0) <= 2**31 and fresh.age >= 0


@given(made_of(b"/", b"a", b"%", b"c3", b"C3", b"\xe4", b"?", b"&", b"utm_x", b"=", b".."))
def test_a_normal_key_is_its_own_normal_form(path):
    """The short path for hits relies on this."""
    keys = Keys(KeyRules(ignore_params=("utm_*",)))
    key = keys.without_ignored(urls.normal_path(b"/" + path))
    assert key.isascii() and keys.without_ignored(urls.normal_path(key)) == key
    assert b".." not in urls.resolved_path(key).split(b"/")


@given(made_of(b"_ga", b"id", b"=", b";", b" ", b"1"))
def test_both_ways_of_reading_cookies_agree(header):
    quick = Keys(KeyRules(ignore_cookies=("_ga*",)))
    thorough = Keys(KeyRules(ignore_cookies=("_ga*",), cookies=("unused",)))
    assert quick.cookies(header) == thorough.cookies(header)


@given(made_of(b"0", b"5", b"99", b"-", b","), st.integers(0, 50))
def test_a_range_lies_inside_the_body(spec, length):
    part = conditional.byte_range({b"range": b"bytes=" + spec}.get, fields.Headers([]), length)
    assert not part or 0 <= part.start < part.stop <= length


@given(st.lists(st.text("abc_:1-", min_size=1).map(str.encode), min_size=1, max_size=5))
def test_tag_patterns_give_back_their_tags(tags):
    for pattern in (
        b"|".join(b"((^|,)%b(,|$))" % tag for tag in tags),
        b"(^|,)(%b)(,|$)" % b"|".join(tags),
    ):
        assert purges.read_purge(b"BAN", b"/", {b"x-cache-tags": pattern}.get).tags == tags


@given(made_of(b"a", b"B", b",", b" ", b'"', b";q=0.5"))
def test_a_request_matches_the_variant_that_it_fetched(value):
    request = {b"accept-language": value, b"x-kind": value}.get
    reply = fields.Headers([(b"Vary", b"Accept-Language, X-Kind, X-Absent, Accept-Encoding")])
    assert vary.matches(vary.selector(reply, request), request)
