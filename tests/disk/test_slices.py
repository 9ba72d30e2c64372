"""Large files are fetched and served in slices, all of one version."""

import asyncio
import os
import random
import time

import pytest
from disk.shelves import SLICE, File, disk, files, taken, tidy

from scene import CACHED, reply
from scene.servers import nginx


def between(first, last=""):
    return f"Range: bytes={first}-{last}"


def publish(path, seed, size=100 * SLICE + 7):
    body = random.Random(seed).randbytes(size)
    path.write_bytes(body)
    os.utime(path, (time.time() - 1000 + seed,) * 2)
    return body


async def before_nginx(scene, directives=""):
    return await scene.proxy(f'origin = "{await nginx(scene, "", directives)}"\n{disk(scene)}')


async def test_seeking_fetches_only_the_slices_that_it_needs(scene):
    body, proxy = publish(scene.folder / "film", 1), await before_nginx(scene)
    for hit in (False, True):
        for first, last in (
            (50 * SLICE + 5, 51 * SLICE + 5),
            (0, 0),
            (100 * SLICE, 100 * SLICE + 6),
        ):
            response = await proxy.get("/film", between(first, last))
            assert (response.status, response.hit) == (206, hit)
            assert response["Content-Range"] == f"bytes {first}-{last}/{len(body)}"
            assert response.body == body[first : last + 1]
    assert len(files(scene)) == await proxy.metric("disk_slices_total", source="origin") == 4
    assert (await proxy.get("/film")).body == body
    assert await proxy.metric("disk_slices_total", source="origin") == 101

    asked, about = await proxy.metric("origin_requests_total"), await proxy.request("HEAD", "/film")
    assert about["Content-Length"] == str(len(body))
    assert (await proxy.get("/film", between("", 10))).body == body[-10:]
    assert (await proxy.get("/film", between(len(body)))).status == 416
    assert (await proxy.get("/film", f"If-None-Match: {about['ETag']}")).status == 304
    assert (await proxy.get("/film", between(1, 2), f"If-Range: {about['ETag']}")).body == body[1:3]
    assert (await proxy.get("/film", between(1, 2), 'If-Range: "old"')).body == body
    assert await proxy.metric("origin_requests_total") == asked


@pytest.mark.parametrize("directives", ["", "etag off;"])
async def test_a_file_that_changes_cuts_the_reply_and_is_dropped(scene, directives):
    old, proxy = publish(scene.folder / "film", 1), await before_nginx(scene, directives)
    await proxy.get("/film", between(0, 2 * SLICE - 1))
    new = publish(scene.folder / "film", 2)
    cut = await proxy.get("/film")
    assert (cut.complete, cut.body) == (False, old[: 2 * SLICE])
    assert (await proxy.get("/film")).body == new
    assert await proxy.metric("disk_changes_total") == 1


async def test_a_change_that_shows_before_the_head_costs_the_client_nothing(scene):
    _, proxy = publish(scene.folder / "film", 1), await before_nginx(scene)
    await proxy.get("/film", between(0, 10))
    new = publish(scene.folder / "film", 2)
    assert (await proxy.get("/film", between(5 * SLICE))).body == new[5 * SLICE :]
    assert (await proxy.get("/film", between(0, 10))).body == new[:11]


@pytest.mark.parametrize("directives", ["max_ranges 0;", "etag off; add_header Last-Modified '';"])
async def test_nginx_without_ranges_or_validators(scene, directives):
    body, proxy = publish(scene.folder / "film", 1), await before_nginx(scene, directives)
    first = await proxy.get("/film", between(SLICE, SLICE + 9))
    assert first.body == (body if first.status == 200 else body[SLICE : SLICE + 10])
    assert (await proxy.get("/film")).body == body
    later = await proxy.get("/film", between(70 * SLICE - 1, 70 * SLICE))
    assert (later.hit, later.body) == (True, body[70 * SLICE - 1 : 70 * SLICE + 1])


@pytest.mark.parametrize("change", ["version", "size"])
async def test_versions_are_not_mixed_where_the_origin_ignores_if_range(scene, change):
    file = scene.origin.answer = File()
    file.heeds_if_range, old = False, file.body
    proxy = await scene.proxy(disk(scene))
    await proxy.get("/", between(0, SLICE - 1))
    setattr(file, change, getattr(file, change) + 1)
    cut = await proxy.get("/")
    assert (cut.complete, cut.body) == (False, old[:SLICE])
    assert (await proxy.get("/")).body == file.body


async def test_a_weak_tag_joins_no_slices(scene):
    file = scene.origin.answer = File(tag='ETag: W/"{}"')
    proxy = await scene.proxy(disk(scene))
    assert (await proxy.get("/", between(0, SLICE - 1))).body == file.body[:SLICE]
    assert not files(scene)
    assert [(await proxy.get("/")).hit for _ in range(2)] == [False, True]
    assert not any(seen["If-Range"] for seen in scene.origin.seen)


async def test_an_origin_that_offers_ranges_and_ignores_them(scene):
    file = scene.origin.answer = File(ranges="only in name")
    proxy = await scene.proxy(disk(scene))
    assert (await proxy.get("/", between(3 * SLICE, 3 * SLICE))).body == file.body[3 * SLICE :][:1]
    assert (await proxy.get("/")).body == file.body


async def test_simultaneous_downloads_fetch_each_slice_once(scene):
    file = scene.origin.answer = File()
    proxy = await scene.proxy(disk(scene))
    scene.origin.gate.clear()
    visits = asyncio.gather(*(proxy.get("/") for _ in range(6)))
    await proxy.waiting(6)
    scene.origin.gate.set()
    assert {each.body for each in await visits} == {file.body}
    assert await proxy.metric("disk_slices_total", source="origin") == 11


async def test_a_late_answer_from_the_disk_causes_no_second_fetch(scene, monkeypatch):
    file = scene.origin.answer = File()
    proxy = await scene.proxy(disk(scene))
    await proxy.get("/", between(0, 0))
    volume, late, asked = proxy.worker.disk.volume, asyncio.Event(), asyncio.Event()
    read = volume.read

    async def first_is_late(*what):
        found = await read(*what)
        if not asked.is_set():
            asked.set()
            await late.wait()
        return found

    monkeypatch.setattr(volume, "read", first_is_late)
    first = asyncio.create_task(proxy.get("/", between(SLICE, SLICE)))
    await asked.wait()
    second = asyncio.create_task(proxy.get("/", between(SLICE, SLICE)))
    await proxy.get("/", between(2 * SLICE))  # time enough for the second to fetch its slice
    late.set()
    assert (await first).body == (await second).body == file.body[SLICE : SLICE + 1]
    assert await proxy.metric("disk_slices_total", source="origin") == 11


async def test_a_slice_that_is_personal_is_not_kept(scene):
    file = scene.origin.answer = File()
    proxy = await scene.proxy(disk(scene))
    await proxy.get("/", between(0, SLICE - 1))
    file.lines = (CACHED, "Set-Cookie: a=b")
    assert (await proxy.get("/")).body == file.body
    assert len(files(scene)) == 1


async def test_a_slice_that_is_cut_short_is_not_kept(scene):
    file = scene.origin.answer = File()
    proxy = await scene.proxy(disk(scene))
    await proxy.get("/", between(0, SLICE - 1))

    async def cut(seen):
        yield file(seen)[:-1]
        yield None

    scene.origin.answer = cut
    assert not (await proxy.get("/")).complete
    assert len(files(scene)) == 1
    scene.origin.answer = file
    assert (await proxy.get("/")).body == file.body


async def test_a_download_that_the_origin_breaks_off_goes_on_by_ranges(scene):
    file = File()

    async def tiring(seen):
        yield file(seen)[: None if seen["Range"] else 4 * SLICE]
        if not seen["Range"]:
            yield None

    scene.origin.answer = tiring
    assert (await (await scene.proxy(disk(scene))).get("/")).body == file.body
    assert scene.origin.seen[1]["Range"] == f"bytes={3 * SLICE}-{4 * SLICE - 1}"


async def test_an_expired_file_that_has_changed_is_replaced(scene):
    file = scene.origin.answer = File()
    proxy = await scene.proxy(disk(scene))
    await proxy.get("/")
    for asking, start in (("X: y", 0), (between(SLICE + 1), SLICE + 1)):
        file.version += 1
        scene.clock.advance(61)
        assert (await proxy.get("/", asking)).body == file.body[start:]
    scene.origin.answer = reply("gone", status=404)
    scene.clock.advance(61)
    assert (await proxy.get("/")).status == 404
    await tidy(proxy)
    assert not files(scene)


@pytest.mark.parametrize("ranges", [True, False])
async def test_a_file_that_is_larger_than_the_disk(scene, ranges):
    file = scene.origin.answer = File(3 * 2**19, ranges)
    proxy = await scene.proxy(disk(scene, "1MiB", 4 * SLICE))
    assert (await proxy.get("/")).body == file.body
    assert (await proxy.get("/", between(file.size - 10))).hit == ranges
    assert taken(scene) <= 2**20
