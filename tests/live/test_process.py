"""Signals, systemd, descriptors and pipes, on real processes."""

import asyncio
import json
import os
import resource
import signal
import socket
from pathlib import Path

import pytest

from scene import Proxy, until
from scene.processes import FRESHCACHE, Process, free_port, listening, serve

pytestmark = pytest.mark.slow


def ignores_sighup(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("SigIgn:")[2].split()[0], 16) & 1


@pytest.mark.parametrize("workers", [1, 2])
async def test_sighups_while_starting_and_stopping_are_survived(scene, workers):
    flags = "--origin", scene.origin.url, "--listen", 0, "--admin", 0, "--workers", workers
    process = await Process.start(scene, *FRESHCACHE, "serve", *flags, start_new_session=True)
    await until(lambda: ignores_sighup(process.pid))
    async with asyncio.timeout(60):
        while "reloaded" not in process.output:
            os.killpg(process.pid, signal.SIGHUP)
            await asyncio.sleep(0.1)
        process.child.terminate()
        await process.says("shutting down")
    if process.child.returncode is None:
        process.child.send_signal(signal.SIGHUP)
    assert await process.child.wait() == 0 and "Traceback" not in process.output


async def test_systemd_is_told_of_each_state(scene):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
        name = f"freshcache-test-{os.getpid()}"
        sock.bind("\0" + name)
        sock.setblocking(False)
        proxy = await serve(scene, env=os.environ | {"NOTIFY_SOCKET": "@" + name})
        proxy.process.child.send_signal(signal.SIGHUP)
        await proxy.process.says("reloaded")
        await proxy.process.stop()
        states = [sock.recv(200).split()[0] for _ in range(4)]
    assert states == [b"READY=1", b"RELOADING=1", b"READY=1", b"STOPPING=1"]


async def test_running_out_of_descriptors_is_logged_and_passes(scene):
    proxy = await serve(scene)
    pid = proxy.process.pid
    async with await proxy.connect() as early:
        await early.request("POST", "/", "Connection: keep-alive", body=b"x")
        limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
        waiting = asyncio.gather(proxy.get(), proxy.admin("/metrics"))
        await proxy.process.says("cannot accept clients: Too many open files")
        await proxy.process.says("cannot accept admin clients: Too many open files")
        resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
        page, (status, _) = await waiting
    assert page.status == status == 200


async def test_no_descriptor_for_the_origin_is_logged_and_passes(scene):
    proxy = await serve(scene)
    pid = proxy.process.pid
    async with await proxy.connect() as early:
        await until(lambda: proxy.metric("connections"), 5)
        limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
        assert (await early.request("GET", "/")).status >= 500
        resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
    assert "Too many open files" in proxy.process.output
    assert (await proxy.get("/other")).status == 200


async def test_long_lines_of_two_workers_stay_whole_on_a_pipe_that_stalls(scene):
    file = scene.config_file('workers = 2\naccess_log = "-"\naccess_log_format = "json"')
    port, admin = free_port(), free_port()
    flags = "--config", str(file), "--listen", str(port), "--admin", str(admin)
    read, write = os.pipe()
    child = await asyncio.create_subprocess_exec(
        *FRESHCACHE, "serve", *flags, stdout=write, stderr=write
    )
    os.close(write)
    proxy = Proxy(scene.session, port, admin)
    with open(read, "rb", buffering=0) as pipe:
        try:
            await until(lambda: listening(admin) and listening(port))
            await proxy.admin("/metrics")
            for _ in range(4):  # nobody reads meanwhile, and each reload writes to the error log
                for _ in range(50):
                    assert (await proxy.get("/", "User-Agent: " + "x" * 6000)).status == 200
                assert (await proxy.admin("/v1/reload", method="POST"))[0] == 200
        finally:
            child.terminate()
            output = await asyncio.to_thread(lambda: b"".join(iter(lambda: pipe.read(512), b"")))
            await child.wait()
    lines = [json.loads(line) for line in output.splitlines() if b"xxx" in line]
    assert [len(line["user_agent"]) for line in lines] == [6000] * 200
