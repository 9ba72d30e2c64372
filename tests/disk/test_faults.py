"""Whatever happens to the folder, clients get the right bytes from a working proxy."""

import errno
import sqlite3
import sys
import threading

import pytest
from disk.shelves import NO_MEMORY, SLICE, File, disk, files, tidy

from freshcache.errors import InputError
from freshcache.proxy.disk import volume
from freshcache.proxy.disk.folder import Folder
from freshcache.proxy.disk.index import Index
from scene import CACHED, reply, until
from scene.processes import serve

HARMS = {
    "flipped": lambda file: file.write_bytes(
        b"%c%b" % (file.read_bytes()[0] ^ 1, file.read_bytes()[1:])
    ),
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-9]),
    "emptied": lambda file: file.write_bytes(b""),
    "missing": lambda file: file.unlink(),
}


def failing(error):
    def fail(*_):
        raise error

    return fail


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize(("size", "ranges"), [(100, True), (6 * SLICE, True), (6 * SLICE, False)])
async def test_a_harmed_file_is_a_miss(scene, harm, size, ranges):
    file = scene.origin.answer = File(size, ranges)
    proxy = await scene.proxy(NO_MEMORY + disk(scene))
    await proxy.get("/")
    await proxy.stored()
    HARMS[harm](files(scene)[0])
    first, second = await proxy.get("/"), await proxy.get("/")
    assert (first.hit, first.body, second.hit, second.body) == (False, file.body, True, file.body)
    assert await proxy.metric("disk_errors_total", kind="damaged") == (harm != "missing")


@pytest.mark.parametrize("ranges", [True, False])
async def test_slices_that_changed_places_are_fetched_again_or_cut_the_reply(scene, ranges):
    file = scene.origin.answer = File(6 * SLICE, ranges)
    proxy = await scene.proxy(disk(scene))
    await proxy.get("/")
    files(scene)[3].write_bytes(files(scene)[2].read_bytes())
    response = await proxy.get("/")
    assert (response.complete, response.body) == (
        ranges,
        file.body[: None if ranges else 3 * SLICE],
    )
    assert (await proxy.get("/")).body == file.body


@pytest.mark.parametrize("harm", ["garbage", "missing", "record"])
async def test_a_damaged_index_is_started_afresh(scene, harm, caplog):
    proxy, index = await scene.proxy(NO_MEMORY + disk(scene)), scene.folder / "disk/disk.sqlite"
    await proxy.get("/")
    await proxy.stored()
    await proxy.stop()
    if harm == "record":
        db = sqlite3.connect(index, isolation_level=None)
        (record,) = db.execute("SELECT record FROM copies").fetchone()
        db.execute("UPDATE copies SET record = ?", (record.replace(b"age=60", b"age=99"),))
        db.close()
    elif harm == "garbage":
        index.write_bytes(b"x" * 10_000)
    else:
        index.unlink()
    proxy = await scene.proxy(NO_MEMORY + disk(scene))
    assert (await proxy.get("/")).text == "v2"
    assert (
        await proxy.metric("disk_up")
        == ("disk: cannot use" not in caplog.text)
        == (harm == "missing")
    )
    scene.clock.advance(5)
    await tidy(proxy)
    await proxy.get("/")
    assert (await proxy.get("/")).hit
    assert len(files(scene)) == 1


async def test_a_purge_that_could_not_be_recorded_revives_nothing(scene, monkeypatch):
    """The origin's tag never changes, so validation would not help."""
    file = scene.origin.answer = File(100, tag='ETag: "same"')
    proxies = await scene.workers(2, NO_MEMORY + disk(scene))
    for restart in (False, True):
        await proxies[0].get("/")
        await proxies[0].stored()
        file.version += 1
        error = sqlite3.OperationalError("disk I/O error")
        error.sqlite_errorcode = sqlite3.SQLITE_IOERR
        with monkeypatch.context() as patch:
            patch.setattr(Index, "apply", failing(error))
            await proxies[0].purge(urls=["/"])
        for proxy in proxies:
            assert await proxy.metric("disk_up") == 0
            assert (await proxy.get("/")).body == file.body
        if restart:
            for proxy in proxies:
                await proxy.stop()
            proxies = await scene.workers(2, NO_MEMORY + disk(scene))
        for _ in range(3):
            scene.clock.advance(5)
            await tidy(*proxies)
        assert [await proxy.metric("disk_up") for proxy in proxies] == [1, 1]
        assert (await proxies[1].get("/")).body == file.body
        await proxies[1].stored()


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS, errno.EIO], ids=errno.errorcode.get)
async def test_a_disk_that_takes_no_writes_leaves_a_working_proxy(scene, code, monkeypatch, caplog):
    proxy = await scene.proxy(NO_MEMORY + disk(scene))
    monkeypatch.setattr(Folder, "write", failing(OSError(code, "no luck")))
    for n, file in enumerate([File(100), File(), File(ranges=False)]):
        scene.origin.answer = file
        assert [(await proxy.get(f"/{n}")).body for _ in range(2)] == [file.body] * 2
    assert "no luck" in caplog.text
    assert await proxy.metric("disk_errors_total", kind="write") >= 3
    monkeypatch.undo()
    await proxy.get("/2")
    assert (await proxy.get("/2")).hit


@pytest.mark.slow
async def test_a_real_process_whose_files_cannot_grow(scene):
    limited = (
        "import resource, runpy; resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000));"
        "runpy.run_module('freshcache', run_name='__main__')"
    )
    scene.origin.answer = lambda seen: reply(f"v{seen.number}", CACHED)
    file = scene.config_file(NO_MEMORY + disk(scene))
    proxy = await serve(scene, "--config", file, command=[sys.executable, "-c", limited])
    for _ in range(30):
        await proxy.purge(urls=["/"])
        count = scene.origin.count
        assert (await proxy.get("/")).text == f"v{count + 1}"
    assert await proxy.metric("disk_errors_total") > 0
    await proxy.process.says("disk: cannot use")


async def test_a_disk_that_hangs_holds_up_neither_memory_nor_for_long_the_rest(scene, monkeypatch):
    proxy, release = await scene.proxy(disk(scene)), threading.Event()
    scene.stack.callback(release.set)
    await proxy.get("/in-memory")
    monkeypatch.setattr(Index, "find", lambda *_: release.wait(20) and [])
    async with await proxy.connect() as client:
        client.send("GET", "/other")
        assert (await proxy.get("/in-memory")).hit
        monkeypatch.setattr(volume, "_HUNG_AFTER", 0)

        async def given_up():
            await proxy.worker.disk.volume.watch()
            return not proxy.worker.disk.volume.up

        await until(given_up)
        assert (await client.response()).text == "v2"
    monkeypatch.undo()


async def test_orphans_go_and_files_of_others_stay(scene):
    proxy = await scene.proxy(disk(scene))
    await proxy.get("/")
    await proxy.stored()
    await proxy.stop()
    folder, own = scene.folder / "disk", files(scene)
    orphans = [folder / "slices/00000000000000ab-0.slice", folder / "slices/incoming.slice"]
    others = [
        folder / "notes.txt",
        folder / "slices/cake.slice",
        folder / "00000000000000ab-0.slice",
    ]
    for file in orphans + others:
        file.write_text("x")
    proxy = await scene.proxy(disk(scene))
    await tidy(proxy)
    assert [file for file in orphans + others + own if file.exists()] == others + own
    await proxy.stop()
    (folder / "disk.sqlite").unlink()
    await scene.proxy(disk(scene))
    assert [file for file in others + own if file.exists()] == others


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("disk/disk.format", "freshcache disk 2\n", "its format is"),
        ("disk/disk.sqlite", "another program's", "not made by freshcache"),
        ("disk", "a file", "cannot use"),
    ],
)
async def test_a_folder_that_is_not_ours_is_left_alone(scene, name, text, message, caplog):
    (file := scene.folder / name).parent.mkdir(exist_ok=True)
    file.write_text(text)
    proxy = await scene.proxy(disk(scene))
    await proxy.purge(urls=["/"])
    assert [(await proxy.get("/")).hit for _ in range(2)] == [False, True]
    assert await proxy.metric("disk_up") == 0
    assert message in caplog.text
    assert (file.read_text(), list((scene.folder / "disk").glob("*"))) in [
        (text, [file]),
        (text, []),
    ]


@pytest.mark.slow
async def test_a_second_node_keeps_out_of_the_folder(scene):
    first = await scene.proxy(NO_MEMORY + disk(scene))
    await first.get("/")
    second = await serve(scene, "--config", scene.config_file(disk(scene)))
    await second.process.says("another freshcache is using it")
    await second.purge(urls=["/"])
    await tidy(first)
    assert (await first.get("/")).hit


async def test_too_small_a_capacity_is_refused(scene):
    with pytest.raises(InputError, match="capacity must be at least 4194304 bytes"):
        await scene.proxy(disk(scene, "2MiB", 2**20))
