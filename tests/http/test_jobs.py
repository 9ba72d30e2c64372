"""Jobs behave as tasks do, but for when they run."""

import asyncio

from freshcache.proxy.jobs import Signal
from freshcache.proxy.pacing import Tasks


async def test_a_job_starts_at_once_and_a_signal_runs_it_on_at_once():
    signal, steps = Signal(), []

    async def work():
        steps.append("began")
        await signal
        steps.append("woke")
        await asyncio.sleep(0)
        return await asyncio.to_thread(len, steps)

    job = Tasks().start(work())
    assert steps == ["began"]
    signal.fire()
    assert steps == ["began", "woke"] and await job == 2


async def test_a_cancelled_job_runs_only_its_clean_up():
    tasks, signal, steps = Tasks(), Signal(), []

    async def work():
        try:
            await signal
            steps.append("woke")
        finally:
            await asyncio.sleep(0)
            steps.append("cleaned up")

    job = tasks.start(work())
    job.cancel()
    signal.fire()
    await tasks.wait()
    assert steps == ["cleaned up"] and job.succeeded is False


async def test_a_waiter_that_leaves_does_not_cancel_it_and_its_failure_is_logged(caplog):
    tasks, go = Tasks(), asyncio.Event()

    async def work():
        await go.wait()
        raise LookupError("the job went on")

    async def wait(job):
        await job

    tasks.start(wait(tasks.start(work()))).cancel()
    await asyncio.sleep(0)
    go.set()
    await tasks.wait()
    assert "the job went on" in caplog.text
