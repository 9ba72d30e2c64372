"""What is kept of the names that clients choose."""

import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from freshcache.proxy.advice import names, snippets
from freshcache.proxy.advice.evidence import Record
from freshcache.proxy.advice.names import Purpose

quick = settings(max_examples=100, derandomize=True, database=None, deadline=None)


@pytest.mark.parametrize(
    "cookie",
    """PHPSESSID=1 JSESSIONID=1 sessionid=1 connect.sid=1 SSESS0123456789abcdef=1 my_wikiUserID=1
    wordpress_logged_in_0123456789abcdef=1 wordpress_0123456789abcdef=1 wp-postpass_1=1 csrftoken=1
    comment_author_0123456789abcdef=1 __Host-x=1 __prerender_bypass=1 remember_web=1 .AspNetCore.Cookies=1
    x=eyJhbGciOi x=0123456789abcdef0123456789 *=1 PHP12345678=1 a_12345678=1 uid=7 bare""".split(),  # noqa: SIM905
)
def test_what_may_be_a_login_is_never_ignorable(cookie):
    assert names.read_cookie(cookie.encode())[1] is Purpose.SESSION


@pytest.mark.parametrize(
    ("cookie", "name", "purpose"),
    [
        ("_ga_XY12AB34=GS1.1", "_ga_*", Purpose.TRACKING),
        ("_hjSession_123=eyJpZCI6", "_hj*", Purpose.TRACKING),
        ("wordpress_test_cookie=WP", "wordpress_test_cookie", Purpose.TRACKING),
        ("site_lang=de", "site_lang", Purpose.CHOICE),
        ("sidebar=open", "sidebar", Purpose.UNKNOWN),
        ("banner_20240101=seen", "banner_*", Purpose.UNKNOWN),
        ("c2VjcmV0dmFsdWU=", names.UNNAMED, Purpose.SESSION),
        ("=value", names.UNNAMED, Purpose.SESSION),
    ],
)
def test_cookie_names(cookie, name, purpose):
    assert names.read_cookie(cookie.encode()) == (name, purpose)


@quick
@given(st.binary(max_size=300))
def test_any_bytes_give_a_short_printable_name_without_the_value(data):
    cookie = data + b"=MARKED"
    for shown in (
        names.read_cookie(cookie)[0],
        names.set_cookie_name(cookie)[0],
        names.example(b"h", b"/p;s=MARKED?" + cookie + b"&MARKED"),
    ):
        assert shown.isprintable() and len(shown) < 700 and "MARKED" not in shown


@quick
@given(st.lists(st.text()))
def test_any_text_is_written_as_toml(words):
    values = {"key": {"ignore_cookies": words}, "bypass": True}
    assert tomllib.loads(snippets.toml(values)) == values
    assert tomllib.loads("\n".join(snippets.assignments(values))) == values


def test_a_flood_of_names_neither_grows_the_record_nor_hides_the_usual_one():
    record = Record()
    for number in range(20_000):
        record.add(1, [(f"junk{number}", 1)] + [("_ga", 1)] * (number % 10 == 0), "/")
    assert len(record.names) <= 64
    assert record.usual() == ["_ga"]
