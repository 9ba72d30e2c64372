"""`state_dir`: what survives a restart, and what must not."""

import contextlib
import resource
import shutil
import sqlite3
from pathlib import Path

import pytest

from freshcache.errors import InputError
from scene import reply, until
from scene.fleet import Valkey, shows
from scene.processes import serve

STATE = 'state_dir = "state"\n'
LONG = "Cache-Control: max-age=3600"


@pytest.fixture(autouse=True)
def validating(scene):
    """An origin whose validator never changes: only a real deletion gets rid of a body."""
    scene.origin.answer = lambda seen: (
        reply("", status=304)
        if seen["If-None-Match"]
        else reply(f"v{seen.number}", LONG, 'ETag: "same"', f"xkey: tag{seen.target}")
    )


def rows(scene):
    with contextlib.closing(sqlite3.connect(scene.folder / "state/state.sqlite")) as db:
        return db.execute("SELECT count(*) FROM copies").fetchone()[0]


async def test_copies_tags_and_rates_survive(scene):
    proxy = await scene.proxy(STATE)
    for _ in range(50):
        scene.clock.advance(0.1)
        await proxy.get()
    before = await proxy.explain("/")
    await proxy.stop()
    scene.clock.advance(600)
    proxy = await scene.proxy(STATE)
    after = await proxy.explain("/")
    assert [after[name] for name in ("request_rate", "update_rate")] == pytest.approx(
        [before[name] for name in ("request_rate", "update_rate")], rel=0.02
    )
    response = await proxy.get()
    assert (response.hit, response.text, response["Age"]) == (True, "v1", "604")
    assert (await proxy.purge(tags=["tag/"]))["matched"] == 1


@pytest.mark.parametrize(("config", "notified"), [("max_staleness = 600", False), ("", True)])
async def test_copies_that_may_have_missed_a_notification_are_revalidated(scene, config, notified):
    proxy = await scene.proxy(STATE + config)
    for path in ("/", "/b"):
        await proxy.get(path)
    if notified:
        await proxy.notify("/other")
    await proxy.stop()
    proxy = await scene.proxy(STATE + config)
    response = await proxy.get()
    assert response.text == "v1" and "fwd-status=304" in response["Cache-Status"]
    await scene.origin.stop()
    assert (await proxy.get("/b")).status == 502


async def test_what_was_evicted_written_or_stored_for_another_origin_does_not_return(scene):
    proxy = await scene.proxy(STATE)
    for path in ("/kept", "/written", "/soft"):
        await proxy.get(path)
    await proxy.worker.keeper.save()
    await proxy.request("POST", "/written")
    await proxy.purge(urls=["/soft"], soft=True)
    await proxy.stop()
    proxy = await scene.proxy(STATE)
    assert [(await proxy.get(path)).hit for path in ("/kept", "/written", "/soft")] == [
        True,
        False,
        False,
    ]
    await proxy.stop()
    other = await scene.new_origin()
    assert await (await scene.proxy(f'origin = "{other.url}"\n{STATE}')).metric("cache_items") == 0


@pytest.mark.parametrize("workers", [1, 2])
async def test_an_acknowledged_purge_survives_kill_9(scene, workers):
    proxy, paths = (
        await serve(scene, "--state-dir", "state", "--workers", workers),
        ("/a", "/b", "/c/1", "/kept"),
    )
    before = [(await proxy.get(path)).text for path in paths]
    await until(lambda: rows(scene) == 4)
    await proxy.purge(urls=["/a"], tags=["tag/b"], prefixes=["http://site.test/c/"])
    await proxy.process.kill()
    proxy = await serve(scene, "--state-dir", "state")
    assert [
        (await proxy.get(path)).text == text for path, text in zip(paths, before, strict=True)
    ] == [False, False, False, True]
    assert (scene.origin.seen[-1].target, scene.origin.seen[-1]["If-None-Match"]) == (
        "/kept",
        '"same"',
    )


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"not a database" * 100,
        lambda data: data[:5000],
        lambda data: data[:4096] + b"\xff" * 8192 + data[12288:],
    ],
    ids=["foreign", "cut", "overwritten"],
)
async def test_a_damaged_file_is_set_aside_whole(scene, caplog, damage):
    await (await scene.proxy(STATE)).stop()
    file = scene.folder / "state/state.sqlite"
    file.write_bytes(content := damage(file.read_bytes()))
    proxy = await scene.proxy(STATE)
    assert (await proxy.get()).status == 200 and await proxy.metric("state_up") == 1
    assert "is damaged" in caplog.text and content in [
        path.read_bytes() for path in file.parent.glob("*.damaged-*")
    ]


async def test_a_newer_file_is_left_as_it_is(scene, caplog):
    await (await scene.proxy(STATE)).stop()
    file = scene.folder / "state/state.sqlite"
    with contextlib.closing(sqlite3.connect(file)) as db:
        db.execute("PRAGMA user_version = 2")
    content, proxy = file.read_bytes(), await scene.proxy(STATE)
    assert (await proxy.get()).status == 200 and await proxy.metric("state_up") == 0
    await proxy.stop()
    assert "from a newer release" in caplog.text and file.read_bytes() == content


async def test_a_full_disk_leaves_a_working_proxy_and_no_purged_copy(scene):
    proxy = await serve(scene, "--state-dir", "state")
    await proxy.get()
    await until(lambda: rows(scene) == 1)
    resource.prlimit(proxy.process.pid, resource.RLIMIT_FSIZE, (4096, 4096))  # no file may grow
    await proxy.get("/more")
    await shows(proxy, "state_up", 0)
    await proxy.purge(urls=["/"])
    assert (await proxy.get("/more")).hit and "saving nothing" in proxy.process.output
    assert await proxy.process.stop() == 0
    assert (await (await serve(scene, "--state-dir", "state")).get()).text != "v1"


async def test_a_folder_serves_one_proxy_and_an_unusable_one_stops_nothing(scene, caplog):
    await scene.proxy(STATE)
    with pytest.raises(InputError, match="another freshcache"):
        await scene.proxy(STATE)
    (scene.folder / "file").touch()
    assert (await (await scene.proxy('state_dir = "file"')).get()).status == 200
    assert "saving nothing" in caplog.text


async def test_format_1_opens_whole(scene):
    """The sample is a file as format 1 was first written. Never make it anew."""
    (scene.folder / "state").mkdir()
    shutil.copy(Path(__file__).with_name("format-1.sqlite"), scene.folder / "state/state.sqlite")
    scene.clock.now = 1_800_000_100.0
    proxy = await scene.proxy(f'origin = "http://127.0.0.1:9"\n{STATE}')
    for language in ("de", "en"):
        response = await proxy.get(
            "/page?a=1", f"Accept-Language: {language}", "Cache-Control: only-if-cached"
        )
        assert (response.text, response["ETag"]) == (f"hello {language}", f'"{language}"')
    report = await proxy.explain("/page?a=1")
    assert (report["requests"], report["copies"][0]["version"]) == (42, 7)
    assert report["update_rate"] < 0.1 < report["request_rate"]
    assert (await proxy.purge(tags=["greeting"]))["matched"] == 2


DEEP = "[" * 100_000


@pytest.mark.parametrize(
    ("statement", "value", "hit"),
    [
        ("UPDATE copies SET packed = ?", b"\xc1", False),
        ("UPDATE copies SET packed = ?", b"\x81\xa1x" + b"\x91" * 100_000, False),
        ("UPDATE copies SET packed = ?", "text", False),
        ("UPDATE copies SET used_at = ?", "text", True),
        ("UPDATE meta SET json = ?", DEEP, False),
        ("UPDATE meta SET json = CAST(? AS TEXT)", b"\xff", False),
        ("REPLACE INTO meta VALUES ('notified', ?)", "{", False),
        ("REPLACE INTO meta VALUES ('learned', ?)", '{"routes": 1}', True),
        ("REPLACE INTO meta VALUES ('changes', ?)", "[1]", True),
        ("UPDATE columns SET type = ?", "O,", True),
        ("UPDATE columns SET data = ? WHERE name = 'id'", b"", True),
        ("DELETE FROM columns WHERE name = ?", "touched_at", True),
    ],
    ids=range(12),
)
async def test_a_damaged_row_costs_only_what_it_held(scene, statement, value, hit):
    proxy = await scene.proxy(STATE)
    await proxy.get()
    await proxy.stop()
    with contextlib.closing(sqlite3.connect(scene.folder / "state/state.sqlite")) as db, db:
        assert db.execute(statement, (value,)).rowcount
    proxy = await scene.proxy(STATE)
    response = await proxy.get()
    assert (response.status, response.hit, await proxy.metric("state_up")) == (200, hit, 1)


@pytest.mark.parametrize("header", ["Cookie", "Authorization"])
async def test_a_copy_that_credentials_select_is_not_saved(scene, header):
    scene.origin.answer = reply("own", LONG + ", public", f"Vary: {header}")
    proxy = await scene.proxy(STATE)
    assert [(await proxy.get("/", f"{header}: id=1")).hit for _ in range(2)] == [False, True]
    await proxy.stop()
    assert rows(scene) == 0


async def test_with_a_bus_a_restored_copy_is_revalidated(scene):
    config = f'{STATE}bus = "{(await Valkey.start(scene)).url}"'
    proxy = await scene.proxy(config)
    await proxy.get()
    await proxy.stop()
    assert "fwd-status=304" in (await (await scene.proxy(config)).get())["Cache-Status"]
