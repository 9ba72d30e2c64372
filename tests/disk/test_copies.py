"""A copy that memory does not hold is served from disk under the rules that hold for memory."""

import asyncio
import gzip
import shutil
from pathlib import Path

import pytest
from disk.shelves import NO_MEMORY, SLICE, disk, files, taken, tidy

from scene import CACHED, head, reply


def versioned(*lines, size=0):
    def answer(seen):
        if seen["If-None-Match"] == '"one"':
            return head('ETag: "one"', *lines, status=304)
        return reply(f"v{seen.number}".ljust(size), 'ETag: "one"', *lines)

    return answer


each_size = pytest.mark.parametrize("size", [0, 2 * SLICE], ids=["whole", "in slices"])


@pytest.mark.parametrize("memory", [NO_MEMORY, "max_items = 1\n"])
async def test_what_memory_cannot_hold_is_a_hit_all_the_same(scene, memory):
    proxy = await scene.proxy(memory + disk(scene) + 'policy = "ttl"')
    first = [await proxy.get(f"/{n}") for n in range(3)]
    scene.clock.advance(10)
    again = [await proxy.get(f"/{n}") for n in range(3)]
    assert [(each.hit, each.body, each["Age"]) for each in again] == [
        (True, each.body, "10") for each in first
    ]
    await tidy(proxy)
    assert await proxy.metric("disk_hits_total") == await proxy.metric("disk_items") == 3
    assert await proxy.metric("requests_total", outcome="hit") == scene.origin.count == 3
    assert await proxy.metric("cache_items") == (memory != NO_MEMORY)


@each_size
async def test_the_estimators_see_hits_from_disk(scene, size):
    scene.origin.answer = versioned(CACHED, size=size)
    proxy = await scene.proxy(NO_MEMORY + disk(scene))
    for _ in range(20):
        await proxy.get("/")
    engine = proxy.worker.engine
    assert sum(ledger.hits for ledger in engine.ledgers.values()) == 19
    assert max(engine.table.requests) == 20


async def test_one_worker_serves_what_another_fetched(scene):
    one, other = await scene.workers(2, NO_MEMORY + disk(scene))
    await one.get("/")
    await one.stored()
    assert (await other.get("/")).hit


@each_size
async def test_simultaneous_requests_make_one_fetch_and_one_validation(scene, size):
    scene.origin.answer = versioned(CACHED, size=size)
    proxy = await scene.proxy(NO_MEMORY + disk(scene))
    for count in (1, 2):
        responses = await asyncio.gather(*(proxy.get("/") for _ in range(10)))
        assert {each.text.strip() for each in responses} == {"v1"}
        assert scene.origin.count == count
        await proxy.stored()
        scene.clock.advance(61)
    assert scene.origin.seen[1]["If-None-Match"] == '"one"'


@each_size
@pytest.mark.parametrize(
    ("config", "lines"), [("", [CACHED]), ('max_staleness = 60\npolicy = "ttl:ttl=999"', [])]
)
async def test_an_expired_copy_is_validated_and_then_fresh_again(scene, size, config, lines):
    scene.origin.answer = versioned(*lines, size=size)
    proxy = await scene.proxy(NO_MEMORY + disk(scene) + config)
    await proxy.get("/")
    await proxy.stored()
    written = files(scene)
    scene.clock.advance(59)
    assert (await proxy.get("/")).hit
    scene.clock.advance(2)
    validated = await proxy.get("/")
    assert "fwd-status=304" in validated["Cache-Status"]
    assert validated.text == "v1".ljust(size)
    assert (await proxy.get("/")).hit
    assert files(scene) == written


@each_size
async def test_it_stands_in_for_a_failing_origin_only_as_long_as_allowed(scene, size):
    scene.origin.answer = versioned("Cache-Control: max-age=10, stale-if-error=20", size=size)
    proxy = await scene.proxy(NO_MEMORY + disk(scene))
    await proxy.get("/")
    scene.origin.answer = reply("down", status=503)
    scene.clock.advance(15)
    assert (await proxy.get("/")).text.strip() == "v1"
    scene.clock.advance(20)
    assert (await proxy.get("/")).status == 503


@each_size
async def test_a_copy_whose_url_turns_private_is_dropped(scene, size):
    scene.origin.answer = versioned("Cache-Control: max-age=10, stale-if-error=99", size=size)
    proxy = await scene.proxy(NO_MEMORY + disk(scene))
    await proxy.get("/")
    scene.clock.advance(15)
    scene.origin.answer = reply("mine", "Cache-Control: private")
    assert (await proxy.get("/")).text == "mine"
    await tidy(proxy)
    assert not files(scene)


@each_size
async def test_vary_and_credentials_select_as_in_memory(scene, size):
    scene.origin.answer = versioned(CACHED, "Vary: X-Kind", size=size)
    proxy = await scene.proxy(NO_MEMORY + disk(scene))
    asked = [await proxy.get("/", f"X-Kind: {kind}") for kind in "abab"]
    assert [each.text.strip() for each in asked] == ["v1", "v2", "v1", "v2"]
    assert (await proxy.get("/", "X-Kind: a", "Authorization: me")).text.strip() == "v3"
    assert (await proxy.get("/", "X-Kind: a")).text.strip() == "v1"


@pytest.mark.parametrize("size", [10, 10 * SLICE])
@pytest.mark.parametrize(
    ("line", "asking"),
    [
        ("Vary: Cookie", "Cookie: id=1"),
        ("Set-Cookie: a=b", "X: y"),
        ("Cache-Control: private", "X: y"),
        ("X: y", "Authorization: me"),
    ],
)
async def test_nothing_personal_reaches_the_disk(scene, line, asking, size):
    scene.origin.answer = reply("x" * size, CACHED, line, 'ETag: "a"', "Accept-Ranges: bytes")
    proxy = await scene.proxy(disk(scene))
    assert len((await proxy.get("/", asking)).body) == size
    await tidy(proxy)
    assert await proxy.metric("disk_items") == len(files(scene)) == 0


async def test_codings_ranges_conditions_and_header_rules(scene):
    text = "words " * 1000
    scene.origin.answer = reply(text, CACHED, "Content-Type: text/plain", 'ETag: "a"')
    proxy = await scene.proxy(NO_MEMORY + disk(scene) + 'headers.response_set = ["X-Rule: on"]')
    await proxy.get("/")
    made = await proxy.metric("compressed_total")
    packed = await proxy.get("/", "Accept-Encoding: gzip")
    assert (gzip.decompress(packed.body).decode(), packed["X-Rule"]) == (text, "on")
    assert (await proxy.get("/")).text == text
    assert (await proxy.get("/", "Range: bytes=6-10")).text == "words"
    assert (await proxy.get("/", 'If-None-Match: "a"')).status == 304
    assert (await proxy.request("HEAD", "/"))["Content-Length"] == "6000"
    assert (scene.origin.count, await proxy.metric("compressed_total")) == (1, made)


async def test_the_limit_holds_at_every_moment_over_two_workers(scene):
    scene.origin.answer = reply("x" * 60_000, CACHED)
    proxies, most = await scene.workers(2, NO_MEMORY + disk(scene, "2MiB")), 0
    load = asyncio.gather(*(proxies[n % 2].get(f"/{n}") for n in range(100)))
    while not load.done() or any(each.worker.disk.changing for each in proxies):
        most = max(most, taken(scene))
        await asyncio.sleep(0)
    await tidy(*proxies)
    assert 2**20 < max(most, taken(scene)) <= 2 * 2**20
    assert taken(scene) <= await proxies[0].metric("disk_bytes") <= 2 * 2**20


async def test_a_lowered_capacity_is_reached(scene):
    scene.origin.answer = reply("x" * 60_000, CACHED)
    proxy = await scene.proxy(disk(scene))
    for n in range(30):
        await proxy.get(f"/{n}")
    await proxy.stored()
    await proxy.stop()
    assert taken(scene) > 2**20
    await tidy(await scene.proxy(disk(scene, "1MiB")))
    assert files(scene)
    assert taken(scene) <= 2**20


async def test_what_is_popular_outlasts_a_scan(scene):
    scene.origin.answer = reply("x" * 15_000, "Cache-Control: max-age=9999")
    proxy = await scene.proxy('capacity = "100MB"\nmax_items = 1000\n' + disk(scene, "1MiB"))
    for _ in range(20):
        await proxy.get("/popular")
    for n in range(60):
        await proxy.get(f"/{n}")
    await tidy(proxy)
    assert await proxy.metric("disk_items") < 40
    rows, _ = await proxy.worker.disk.volume.find(b"site.test", b"/popular")
    assert rows


async def test_the_policy_decides_what_is_admitted(scene):
    policy = scene.folder / "choosy.py"
    policy.write_text(
        "from freshcache import Policy\n\n\nclass Choosy(Policy):\n"
        "    def admit(self, item):\n        return item.key.endswith('yes')\n"
    )
    proxy = await scene.proxy(NO_MEMORY + disk(scene) + f'policy = "{policy}:Choosy"')
    hits = [(await proxy.get(path)).hit for path in ("/yes", "/no", "/yes", "/no")]
    assert hits == [False, False, True, False]


async def test_a_state_folder_of_format_1_opens_whole_beside_it(scene):
    """It may even be the same folder."""
    (scene.folder / "disk").mkdir()
    old = Path(__file__).parents[1] / "state/format-1.sqlite"
    shutil.copy(old, scene.folder / "disk/state.sqlite")
    scene.clock.now = 1_800_000_100.0
    proxy = await scene.proxy(f'origin = "http://127.0.0.1:9"\nstate_dir = "disk"\n{disk(scene)}')
    for language in ("de", "en"):
        asking = f"Accept-Language: {language}", "Cache-Control: only-if-cached"
        assert (await proxy.get("/page?a=1", *asking)).text == f"hello {language}"
    assert (await proxy.explain("/page?a=1"))["requests"] == 42
    assert await proxy.metric("disk_up") == await proxy.metric("state_up") == 1
