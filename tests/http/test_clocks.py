"""Dates follow the wall clock, and ages one that never steps."""

import time
from email.utils import formatdate, parsedate_to_datetime

import pytest

from scene import CACHED, reply


@pytest.mark.parametrize("step", [-7200, 7200])
async def test_a_corrected_clock_changes_dates_and_no_ages(scene, monkeypatch, step):
    scene.origin.answer = lambda seen: reply(
        "page", CACHED, f"Date: {formatdate(time.time(), usegmt=True)}"
    )
    proxy = await scene.proxy('state_dir = "state"', real_time=True)
    await proxy.get("/before")
    uncorrected = time.time
    monkeypatch.setattr(time, "time", lambda: uncorrected() + step)
    await proxy.get("/after")
    own = await proxy.get("/", "Expect: magic")
    assert parsedate_to_datetime(own["Date"]).timestamp() == pytest.approx(time.time(), abs=30)
    for _ in range(2):
        for path in ("/before", "/after"):
            response = await proxy.get(path)
            assert response.hit and int(response["Age"]) < 30
        await proxy.stop()
        proxy = await scene.proxy('state_dir = "state"', real_time=True)


@pytest.mark.parametrize(("lag", "told"), [(120, True), (1, False)])
async def test_the_operator_hears_of_an_origin_whose_clock_is_slow(scene, caplog, lag, told):
    date = formatdate(scene.clock.now - lag, usegmt=True)
    scene.origin.answer = reply("page", CACHED, f"Date: {date}")
    await (await scene.proxy()).get()
    assert ("120 s behind this host's clock" in caplog.text) == told
