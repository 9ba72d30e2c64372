"""Change detection in a running proxy."""

import contextlib
import gzip
import json
import random
import secrets
import sqlite3
import time
from email.utils import formatdate
from functools import partial

import msgspec
import pytest
from fleet.test_bus import pair

from freshcache.proxy.fleet import messages
from scene import CACHED, reply

POLLED = 'max_staleness = "1h"\npolicy = "ttl:ttl=5"\n'
TOKEN = 'name="token" value="…"'


class Page:
    """Has a price, and a new token in each rendering."""

    def __init__(self, scene, headers=lambda: (), noisy=True):
        self.price, self.headers, self.noisy, self.tokens = 100, headers, noisy, []
        scene.origin.answer = lambda seen: self.answer()

    def body(self):
        self.tokens.append(secrets.token_hex(8) if self.noisy else "none")
        return f'<p>The price is {self.price}</p><input name="token" value="{self.tokens[-1]}">'

    def answer(self):
        return reply(self.body(), *self.headers())


async def poll(scene, proxy, times=1, path="/", after=6):
    for _ in range(times):
        scene.clock.advance(after)
        response = await proxy.get(path)
        await proxy.settle()
    return response


def changes(proxy):
    """How many replies have shown an update."""
    return int(proxy.worker.engine.table.view("changes").sum())


async def finds_only_the_price(scene, proxy, page, **options):
    before = changes(proxy)
    await poll(scene, proxy, 5, **options)
    assert changes(proxy) == before
    page.price += 1
    await poll(scene, proxy, 3, **options)
    assert changes(proxy) == before + 1


async def test_noise_is_learned_for_the_route_and_explained_without_its_value(scene):
    page, proxy = Page(scene), await scene.proxy(POLLED)
    response = await poll(scene, proxy, 5)
    assert page.tokens[-1] in response.text
    report = await proxy.explain("/")
    assert report["noise"] == [TOKEN]
    assert not any(token in json.dumps(report) for token in page.tokens)
    assert await proxy.metric("origin_requests_total") == scene.origin.count <= 5 + 8
    await finds_only_the_price(scene, proxy, page, path="/another")


async def test_no_twins_where_the_origin_governs_or_the_request_cannot_be_repeated(scene):
    Page(scene, lambda: ["Cache-Control: public, max-age=5"])
    await poll(scene, await scene.proxy(), 10)
    managed = await scene.proxy(POLLED)
    for _ in range(10):
        scene.clock.advance(6)
        await managed.get("/", "Authorization: Bearer x")
        await managed.settle()
    assert scene.origin.count == 20


async def test_nothing_is_learned_from_twins_that_are_private(scene):
    page, proxy = Page(scene), await scene.proxy(POLLED)
    scene.origin.answer = lambda seen: reply(
        page.body(), *["Cache-Control: private"] * (seen["User-Agent"] == "freshcache")
    )
    await poll(scene, proxy, 10)
    assert scene.origin.count > 10
    assert (await proxy.explain("/"))["noise"] == []


async def test_content_decides_whatever_its_tag_or_coding(scene):
    page, proxy = Page(scene, noisy=False), await scene.proxy(POLLED)

    def answer(seen):
        if seen.number % 2:
            return reply(page.body(), f'ETag: "{seen.number}"')
        return reply(
            gzip.compress(page.body().encode(), mtime=seen.number), "Content-Encoding: gzip"
        )

    scene.origin.answer = answer
    await finds_only_the_price(scene, proxy, page)


async def test_a_change_under_the_same_etag_is_found(scene):
    page = Page(scene, lambda: ['ETag: "stuck"'], noisy=False)
    await finds_only_the_price(scene, await scene.proxy(POLLED), page)


async def test_a_304_and_a_reply_to_head_are_no_update(scene):
    page, proxy = Page(scene, lambda: ['ETag: "a"'], noisy=False), await scene.proxy(POLLED)
    await poll(scene, proxy)
    scene.origin.answer = reply("", 'ETag: "a"', status=304)
    await poll(scene, proxy, 2)
    scene.origin.answer = lambda seen: page.answer().partition(b"<p>")[0]
    scene.clock.advance(6)
    await proxy.request("HEAD", "/")
    scene.origin.answer = lambda seen: page.answer()
    await finds_only_the_price(scene, proxy, page)
    assert changes(proxy) == 1


async def test_ignore_changes_needs_no_twins(scene):
    page = Page(scene)
    proxy = await scene.proxy(POLLED + """ignore_changes = ['value="\\w+"']""")
    await finds_only_the_price(scene, proxy, page)
    assert scene.origin.count == 8


async def test_a_pattern_that_would_never_end_is_given_up(scene):
    scene.origin.answer = lambda seen: reply("a" * 100 + f"!{seen.number}")
    proxy = await scene.proxy(POLLED + "ignore_changes = ['(a|aa)+$']")
    assert (await poll(scene, proxy, 3)).status == 200
    assert (await proxy.explain("/"))["unclear"]


async def test_a_large_page_is_judged_too(scene):
    page, proxy = Page(scene), await scene.proxy(POLLED)
    scene.origin.answer = lambda seen: reply("<p>Some text.</p>\n" * 200_000 + page.body())
    await poll(scene, proxy, 4)
    await finds_only_the_price(scene, proxy, page)


async def test_where_it_cannot_tell_it_keeps_caching_and_says_so(scene):
    scene.origin.answer = lambda seen: reply(random.Random(seen.number).randbytes(300))
    proxy = await scene.proxy('max_staleness = "1h"')
    await poll(scene, proxy, 30, after=2)
    assert sum([(await poll(scene, proxy, after=2)).hit for _ in range(30)]) >= 28
    report = await proxy.explain("/")
    assert report["unclear"]
    assert "noise" in report["reason"]
    assert proxy.worker.cache.changes.report(report["route"])["unclear_example"] == "site.test/"


async def test_a_date_that_moves_with_the_clock_is_no_evidence(scene):
    def dates():
        now = scene.clock.now
        return (
            f"Date: {formatdate(now, usegmt=True)}",
            f"Last-Modified: {formatdate(now, usegmt=True)}",
        )

    Page(scene, dates, noisy=False)
    proxy = await scene.proxy(POLLED)
    await poll(scene, proxy, 5)
    assert (await proxy.explain("/"))["distrusted"] == ["Last-Modified"]
    await poll(scene, proxy, path="/new")
    assert proxy.worker.cache.store.variants(b"site.test", b"/new")[0].modified_at is None


@pytest.mark.parametrize(
    "version",
    [
        lambda page: 412,
        lambda page: 1000 - page.price,
        lambda page: len(page.tokens),
        lambda page: page.price + 50 * (len(page.tokens) % 3),
        lambda page: int(time.time()) + page.price,
    ],
    ids=["constant", "falls", "counts requests", "by back end", "timestamp"],
)
async def test_a_version_that_is_no_counter_is_not_trusted(scene, version):
    page = Page(scene, lambda: [f"X-Version: {version(page)}"], noisy=False)
    proxy = await scene.proxy(POLLED)
    for _ in range(8):
        page.price += 1
        await poll(scene, proxy, 3)
    report = await proxy.explain("/")
    assert (report["distrusted"], report["signals"]) == (["X-Version"], "validators")
    await finds_only_the_price(scene, proxy, page)
    for number in (10**6, 10**9):
        await proxy.notify({"url": "/", "version": number})
    assert (await proxy.explain("/"))["copies"][0]["behind"] == 2


@pytest.mark.parametrize("maskable", [True, False])
async def test_a_true_counter_stays_trusted_on_a_noisy_page(scene, maskable):
    page = Page(scene, lambda: [f"X-Version: {page.price}"])
    if not maskable:
        page.body = partial(random.Random(0).randbytes, 300)
    proxy = await scene.proxy(POLLED)
    await poll(scene, proxy, 6)
    page.price += 1
    await poll(scene, proxy, 2)
    await finds_only_the_price(scene, proxy, page)
    report = await proxy.explain("/")
    assert (report["distrusted"], report["signals"], report["unclear"]) == ([], "version", False)


async def test_noise_is_learned_from_a_page_that_is_only_ever_purged(scene):
    page, proxy = Page(scene), await scene.proxy('max_staleness = "1h"')
    for number in range(12):
        await poll(scene, proxy)
        await proxy.purge(urls=["/"])
        if number == 7:
            before = changes(proxy)
    assert changes(proxy) == before
    page.price += 1
    await poll(scene, proxy)
    assert changes(proxy) == before + 1


async def test_masks_survive_a_restart_and_a_reload(scene):
    config = POLLED + 'state_dir = "state"\n'
    page, proxy = Page(scene), await scene.proxy(config)
    await poll(scene, proxy, 5)
    await proxy.stop()
    proxy = await scene.proxy(config)
    await proxy.reload(config)
    asked = scene.origin.count
    await finds_only_the_price(scene, proxy, page)
    assert scene.origin.count == asked + 8


async def test_the_digests_that_the_first_release_saved_are_no_updates(scene):
    config = POLLED + 'state_dir = "state"\n'
    page = Page(scene, lambda: ['ETag: "a"'], noisy=False)
    proxy = await scene.proxy(config)
    for path in ("/", "/purged"):
        await poll(scene, proxy, path=path)
    await proxy.purge(urls=["/purged"])
    await proxy.stop()
    with contextlib.closing(sqlite3.connect(scene.folder / "state/state.sqlite")) as db, db:
        saved = msgspec.msgpack.decode(db.execute("SELECT packed FROM copies").fetchone()[0])
        del saved["content_digest"], saved["basis"], saved["unclear"]
        db.execute("UPDATE copies SET packed = ?", [msgspec.msgpack.encode(saved)])
        db.execute("DELETE FROM columns WHERE name = 'basis'")
        of_the_etag = saved["digest"].to_bytes(8, "little")
        db.execute("UPDATE columns SET data = ? WHERE name = 'digest'", [of_the_etag * 2])
    proxy = await scene.proxy(config)
    await poll(scene, proxy, path="/purged")
    await finds_only_the_price(scene, proxy, page)
    assert changes(proxy) == 1


def as_released(hub):
    """Strip the held message of what the first release does not send."""
    sender, data = hub.held[0]
    message = messages.decode(data)
    message.copy = msgspec.structs.replace(message.copy, content_digest=0, basis=0)
    hub.held[0] = sender, messages.encode(message)


@pytest.mark.parametrize("released", [False, True])
async def test_a_cache_that_only_overhears_judges_by_content(scene, released):
    page = Page(scene, lambda: [CACHED, f'ETag: "{len(page.tokens)}"'])
    hub, first, second = await pair(scene, "max_staleness = 5")

    async def overhear(times):
        for _ in range(times):
            scene.clock.advance(6)
            await first.get()
            await first.worker.cache.tasks.wait()
            while hub.held:  # a refresh in the background adds a message
                if released:
                    as_released(hub)
                hub.release()
            await second.get()
            await second.worker.cache.tasks.wait()

    await overhear(6)
    before = changes(second)
    await overhear(4)
    page.price += 1
    await overhear(2)
    assert changes(second) == before + 1
    assert await second.metric("overheard_total", result="refreshed") >= 10
