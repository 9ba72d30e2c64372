"""The mock origin's kinds of update and its origin times, as a client sees them."""

import asyncio
from email.utils import parsedate_to_datetime

import numpy as np
import pytest
from click.testing import CliRunner

from freshcache.config.values import Address
from freshcache.errors import InputError
from freshcache.outlook import DAY
from freshcache.proxy.commands.origin import origin as command
from freshcache.proxy.mock.effort import Effort, Pace
from freshcache.proxy.mock.origin import MockOrigin
from freshcache.replay.workload import Workload
from scene import until
from scene.processes import FRESHCACHE, Process


async def start(scene, workload, **options):
    mock = MockOrigin(workload, Address("127.0.0.1", 0), clock=scene.clock, **options)
    return await scene.stack.enter_async_context(mock)


async def get(scene, address, key, **headers):
    async with scene.session.get(f"http://{address}/objects/{key}", headers=headers) as response:
        await response.read()
        return response


async def changes(scene, step, **shape):
    """Each object's new `Last-Modified` dates, in seconds from the start, polled every `step`."""
    workload, began = Workload(**shape), scene.clock.now
    mock, dates = await start(scene, workload), [set() for _ in range(workload.keys)]
    for _ in range(int(workload.duration / step)):
        scene.clock.advance(step)
        for key, seen in enumerate(dates):
            date = (await get(scene, mock.address, key)).headers["Last-Modified"]
            seen.add(parsedate_to_datetime(date).timestamp() - int(began))
    return [sorted(seen - {0}) for seen in dates]


async def test_a_timetable(scene):
    shape = {"keys": 2, "slowest": "1/m", "fastest": "1/m", "duration": 1200}
    for dates in await changes(scene, 30, name="timetable", **shape):
        periods = np.diff(dates) / 60
        assert len(dates) > 15 and periods == pytest.approx(periods.round(), abs=0.04)


async def test_groups(scene):
    shape = {"keys": 4, "groups": 2, "slowest": 0.01, "duration": 1000}
    a, b, c, d = await changes(scene, 50, name="grouped", **shape)
    assert a == c != b == d and a and b


async def test_deploys(scene):
    shape = {"keys": 4, "shifts": 20, "fastest": 1e-6, "duration": 1000}
    first, *others = await changes(scene, 50, name="deploys", **shape)
    assert len(first) > 2 and others == [first] * 3


async def test_a_daily_cycle(scene):
    shape = {"keys": 1, "slowest": 1e-3, "duration": 4 * DAY}
    (dates,) = await changes(scene, 3600, name="daily", **shape)
    assert len(dates) > 25 and len({date % DAY // 3600 for date in dates}) <= 9


async def test_updates_follow_the_readers(scene):
    shape = {"name": "readers", "keys": 2, "fade": 100, "wave": 50, "duration": 40_000}
    reads = list(Workload(**shape).events(updates=False))
    for key, dates in enumerate(await changes(scene, 500, **shape)):
        times = [time for time, _, name, _ in reads if name == str(key)]
        assert dates and all(any(-1 < date - time < 200 for time in times) for date in dates)


async def test_origin_times_are_log_normal_and_a_304_is_quicker(scene):
    workload, slept = Workload(keys=200, origin_time="50ms"), []

    async def sleep(seconds):
        slept.append(seconds)

    mock = await start(scene, workload, effort=Effort(workload, Pace(unchanged_time="10%"), sleep))
    tags = [(await get(scene, mock.address, key)).headers["ETag"] for key in range(200)]
    assert np.median(slept) == pytest.approx(0.05, rel=0.3)
    assert np.log(slept).std() == pytest.approx(1.5, rel=0.15)
    assert (await get(scene, mock.address, 7, **{"If-None-Match": tags[7]})).status == 304
    await get(scene, mock.address, 7)
    assert slept[200:] == pytest.approx([slept[7] / 10, slept[7]])
    assert mock.seconds[str(mock.address)] == pytest.approx(sum(slept))


async def test_it_slows_down_under_load_and_recovers(scene):
    workload, slept, gate = Workload(origin_time=1, spread=0), [], asyncio.Event()

    async def sleep(seconds):
        slept.append(seconds)
        await gate.wait()

    mock = await start(scene, workload, effort=Effort(workload, Pace(slows_beyond=2), sleep))
    crowd = asyncio.gather(*(get(scene, mock.address, key) for key in range(4)))
    await until(lambda: len(slept) == 4)
    gate.set()
    await crowd
    await get(scene, mock.address, 0)
    assert slept == [1, 1, 1.5, 2, 1]


@pytest.mark.parametrize(
    "flags",
    [
        "--updates grouped --groups 2 --slowest 5/s --fastest 5/s",
        "--updates deploys --deploy-every 1s --origin-time 1ms --unchanged-time 10% --slows-beyond 4",
        "--updates readers --readers 2000/s --fade 10ms",
    ],
)
async def test_the_flags_make_objects_change(scene, flags):
    flags = "--listen", "127.0.0.1:0", "--objects", 4, *flags.split()
    process = await Process.start(scene, *FRESHCACHE, "origin", *flags)
    address = (await process.says(r"on http://(\S+?)/"))[1]

    async def changed():
        return (await get(scene, address, 0)).headers["X-Version"] != "1"

    await until(changed)
    assert await process.stop() == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--groups 3", "--groups needs --updates grouped"),
        ("--updates grouped --groups 0", "groups: must be above 0"),
        ("--updates deploys --deploy-every 0", "--deploy-every must be from 1 second"),
        ("--updates daily --bursts", "exclude each other"),
        ("--slows-beyond 4", "need --origin-time"),
        ("--origin-time 1s --unchanged-time 150%", "more than the whole"),
    ],
)
def test_bad_flags_are_named(flags, message):
    error = CliRunner().invoke(command, ["--listen", "127.0.0.1:0", *flags.split()]).exception
    assert isinstance(error, InputError) and message in str(error)
