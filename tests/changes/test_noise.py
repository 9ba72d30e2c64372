"""What a detector makes of pages, without a proxy around it."""

import base64
import re
import time
from random import Random
from typing import get_args

import pytest

from freshcache.proxy.changes import differences
from freshcache.proxy.changes.budget import Budget, Exhausted
from freshcache.proxy.changes.comparing import Rendering, compare, digest
from freshcache.proxy.changes.detector import Detector, Verdict
from freshcache.proxy.mock import pages
from freshcache.proxy.mock.quirks import NoiseKind


class Site:
    """Polls `render(site)` as the proxy would, twins included."""

    def __init__(self, render, gap=0.001, seed=0):
        self.render, self.gap, self.random = render, gap, Random(seed)
        self.detector, self.now, self.value, self.twins = Detector(), 1.8e9, 1000, 0
        self.last = {}

    def rendering(self, key="a"):
        self.key = key
        page = self.render(self)
        return Rendering(page if isinstance(page, bytes) else page.encode(), 200, self.now)

    def poll(self, key="a", after=23):
        self.now += after
        detector, old = self.detector, self.last.get(key) or self.rendering(key)
        new = self.last[key] = self.rendering(key)
        found = compare(old, new, detector.lens(key)[0], False, Budget.in_thread())
        verdict, places = detector.compared(key, found, after)
        detector.suspicion.replied()
        due = places and detector.suspicion.changed(places)
        while due:
            self.twins += 1
            first = self.rendering(key)
            self.now += self.gap
            lens = detector.lens(key, twins=True)[0]
            found = compare(first, self.rendering(key), lens, True, Budget.in_thread())
            due = detector.twins(key, places, found, self.gap)
        return verdict

    def polls(self, count, **options):
        return [self.poll(**options) for _ in range(count)]

    def digest(self):
        return digest(self.rendering(), self.detector.lens("a")[0], Budget.in_thread())

    @property
    def noise(self):
        return [str(mask) for mask in self.detector.noise.masks]

    def hex(self, size=8):
        return self.random.randbytes(size).hex()

    def time(self, format, ahead=0):
        return time.strftime(format, time.gmtime(self.now + ahead))


def mock(kinds, format):
    def render(s):
        options = {"random": s.random, "now": s.now, "backend": s.random.randrange(3)}
        return pages.render("7", s.value, format=format, size=300, noise=kinds, **options)

    return render


MASKABLE = [kind for kind in get_args(NoiseKind) if kind not in ("advert", "layout")]
PAGES = {
    f"{kind}-{format}": mock([kind], format) for kind in MASKABLE for format in ("html", "json")
} | {
    "advert": mock(["advert"], "html"),
    "all at once": mock([*MASKABLE, "advert"], "html"),
    "plain text": mock(["number", "uuid", "base64", "seconds", "padding"], "text"),
    "joined by a hyphen": lambda s: f'<a href="/p/{s.value}-{s.hex()}">The offer</a>',
    "between two tokens": lambda s: f"<p>The trace is {s.hex()}/{s.value}/{s.hex()}.</p>",
    "in one query": lambda s: f'<img src="/i?v={s.hex()}&amp;price={s.value}&amp;r={s.hex(2)}">',
    "in the same markup": lambda s: (
        f"<tr><td>{s.value}</td><td>{s.random.randrange(9999)}</td><td>7</td></tr>"
    ),
    "deep in a table": lambda s: (
        "<td>5</td>" * 40 + f"<td>{s.random.randrange(9999)}</td><td>{s.value}</td>" + "<td>5</td>"
    ),
    "in one array": lambda s: f'{{"values":[{s.value},{s.random.random()},3]}}',
    "first in the body": lambda s: f"{s.hex()} is the request, and the price is {s.value}",
    "last in the body": lambda s: f"The price is {s.value}, and the request is {s.hex()}",
    "one nonce many times": lambda s: f'<script nonce="{s.hex()}">go({s.value})</script>\n' * 300,
    "a signed token": lambda s: (
        '{"price":%d,"jwt":"eyJhbGciOiJIUzI1NiJ9.%s.%s"}'  # noqa: UP031
        % (s.value, *(base64.urlsafe_b64encode(s.random.randbytes(n)).decode() for n in (30, 33)))
    ),
    "an address": lambda s: (
        f"<b>{s.value}</b><!-- from 10.0.{s.random.randrange(256)}.{s.random.randrange(256)} -->"
    ),
    "two host names": lambda s: f"<b>{s.value}</b><i>Host: {s.random.choice(['ant', 'bee'])}</i>",
    "a saying": lambda s: (
        f"<h1>Today's price is {s.value}</h1><q>%s</q><p>That is all for now.</p>"
        % s.random.choice(["Less is more", "Мир тесен", "Haste makes waste, they say", "Go!"])
    ),
    "related posts": lambda s: (
        f"<h1>Price {s.value}</h1><div>%s</div>"
        % "".join(f'<a href="/{n}">Post {n}</a>' for n in s.random.sample(range(200), 3))
    ),
    "a varying number of links": lambda s: (
        f"<main>Price {s.value}<nav>%s</nav></main>"
        % "".join(f'<a href="/{s.hex()}">More</a>' for _ in range(s.random.randrange(5)))
    ),
    "an HTTP date": lambda s: f"<b>{s.value}</b> {s.time('%a, %d %b %Y %H:%M:%S GMT')}",
    "a log date": lambda s: f"<b>{s.value}</b> [{s.time('%d/%b/%Y:%H:%M:%S +0000')}]",
    "a compact date": lambda s: f"<b>{s.value}</b><!-- at {s.time('%Y%m%d%H%M%S')} -->",
    "a wrong clock": lambda s: f"<b>{s.value}</b><p>Valid until {s.time('%H:%M', 437)}</p>",
    "milliseconds": lambda s: f'{{"price":{s.value},"now":{int(s.now * 1000)}}}',
    "microseconds": lambda s: (
        f'{{"price":{s.value},"at":"{s.time("%Y-%m-%dT%H:%M:%S")}.{s.random.randrange(10**6):06}Z"}}'
    ),
}


@pytest.mark.parametrize("name", PAGES)
def test_noise_is_learned_and_one_digit_is_still_found(name):
    site = Site(PAGES[name], seed=len(name))
    site.polls(40)
    assert site.noise
    assert site.polls(20).count(Verdict.SAME) >= 19
    for step in (1, 10, 100, 1000):
        before = site.digest()
        assert site.digest() == before
        site.value += step
        assert site.digest() != before
        assert site.poll() is Verdict.CHANGED
    assert site.twins <= 20


def test_every_digit_outside_the_noise_counts():
    site = Site(lambda s: mock(MASKABLE, "html")(s) + b'<input name="stock" value="216"/> 12:30')
    site.polls(40)
    page, lens, budget = site.rendering(), site.detector.lens("a")[0], Budget.in_thread()
    known = digest(page, lens, budget)
    content = re.finditer(rb'object 7 version \d+|"stock".*', page.content)
    digits = [at for m in content for at in range(*m.span()) if page.content[at] in b"0123456789"]
    assert len(digits) == 12
    for at in digits:
        changed = bytearray(page.content)
        changed[at] ^= 1
        assert digest(page._replace(content=bytes(changed)), lens, budget) != known


@pytest.mark.parametrize("page", ["<p>The price is {:.2f}</p>", '<b data-price="{:.2f}">Buy</b>'])
@pytest.mark.parametrize(
    ("gap", "verdict"), [(0.001, Verdict.CHANGED), (0.01, Verdict.CHANGED), (0.3, Verdict.UNCLEAR)]
)
def test_a_price_that_ticks_ten_times_a_second_is_never_masked(page, gap, verdict):
    for seed in range(5):
        site = Site(lambda s: page.format(100 + Random(int(s.now * 10)).random()), gap, seed)
        verdicts = [site.poll(after=site.random.uniform(1, 2)) for _ in range(100)]
        assert not site.noise
        assert verdicts.count(verdict) >= 90


@pytest.mark.parametrize(
    "page",
    [
        '<script>config({{"wgBackendResponseTime":{}}})</script>',
        '{{"took": {}, "hits": []}}',
        "<p>Page generated in 0.{} s</p>",
    ],
)
def test_the_time_that_a_rendering_took_is_masked_however_slow_the_origin(page):
    site = Site(lambda s: page.format(s.random.randrange(120, 140)), gap=0.5)
    assert site.polls(30)[-1] is Verdict.SAME


def test_a_token_is_masked_however_slow_the_origin():
    site = Site(mock(["number", "uuid", "render-time"], "html"), gap=0.5)
    assert site.polls(20)[-1] is Verdict.SAME


@pytest.mark.parametrize(
    "render",
    [
        mock(["layout"], "html"),
        lambda s: s.random.randbytes(500),
        lambda s: f"<main><b>Price {s.value}</b>{'<br>' * s.random.randrange(50)}</main>",
        lambda s: f'<script src="/app.js?v={Random(int(s.now)).randbytes(8).hex()}"></script>',
    ],
)
def test_what_cannot_be_masked_is_unclear(render):
    site = Site(render)
    site.polls(30)
    assert Verdict.CHANGED not in site.polls(30)
    assert not site.noise


def test_a_time_that_does_not_move_with_the_clock_is_content():
    site = Site(lambda s: f"<p>The next train leaves at 12:{s.value - 1000:02}</p>")
    site.poll()
    for _ in range(30):
        site.value += 1
        assert site.poll(after=site.random.uniform(1, 600)) is Verdict.CHANGED


def test_a_mask_is_dropped_when_its_value_stops_changing():
    site = Site(lambda s: f"<p>Visitors: {s.random.randrange(10**6)}</p>")
    site.polls(20)
    assert site.noise == ["<p>Visitors: …<"]
    site.render = lambda s: f"<p>Visitors: {s.value}</p>"
    site.polls(10)
    assert not site.noise
    site.value += 1
    assert site.poll() is Verdict.CHANGED


def test_a_page_with_content_where_the_others_have_noise_is_set_apart():
    site = Site(lambda s: f"<p>Number {s.value if s.key == 'b' else s.random.randrange(10**6)}</p>")
    site.polls(20)
    for _ in range(10):
        site.poll("a"), site.poll("b")
    for _ in range(10):
        site.value += 1
        assert (site.poll("a"), site.poll("b")) == (Verdict.SAME, Verdict.CHANGED)


def test_a_page_with_the_same_markup_once_more_is_not_masked():
    site = Site(lambda s: f"<b>Number {s.hex()}</b>" + f"<b>Number {s.value}</b>" * (s.key == "b"))
    site.polls(20)
    site.poll("b")
    site.value += 1
    assert site.poll("b") is Verdict.CHANGED


def test_twins_become_rare_where_they_find_nothing():
    site = Site(lambda s: f"<p>The price is {s.value}</p>")
    for _ in range(1000):
        site.value += 1
        site.poll()
    assert 1 <= site.twins <= 9


def test_differences_name_the_places_and_no_value():
    page = '<input id="ak_js_1" name="ak_js" value="{}"/><p>{}</p>'
    first, second = page.format(216, "Hello").encode(), page.format(7, "Hello").encode()
    assert differences(first, second) == ['name="ak_js" value="…"']
    assert differences(first, first) == []
    assert differences(first, b"<html><body>Another page</body></html>") is None


def test_any_two_bodies_can_be_compared_and_unequal_ones_differ():
    random = Random(0)
    pieces = [b"<ul>", b"</ul>", b"<li>", b'"', b"[", b"]", b",", b"12:30", b"1.5", b"a", b"7"]
    pieces += [b" ", b"-", b"=", b"\n", b"\1", b"\3", b"\xff", b"1800000000", b"\\", b"<!--"]
    pieces += [b"<p>", b"</p>", b"<p>", b"</p>", b"<", b">"]
    for _ in range(1500):
        parts = random.choices(pieces, k=random.randrange(12))
        others = [random.choice(pieces) if random.random() < 0.2 else each for each in parts]
        first, second = (Rendering(b"".join(each), 200, 1.8e9) for each in (parts, others))
        found = compare(first, second, Detector().lens("a")[0], True, Budget.in_thread())
        assert (found.digest == found.old_digest) == (first == second)


def test_work_beyond_the_budget_is_refused():
    site = Site(PAGES["one nonce many times"])
    site.polls(10)
    crowded = Rendering(b'<script nonce="' * 10_000, 200, 0)
    with pytest.raises(Exhausted):
        digest(crowded, site.detector.lens("a")[0], Budget.on_loop())
