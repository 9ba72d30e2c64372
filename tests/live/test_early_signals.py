"""Signals that reach `serve` while it is still importing."""

import os
import re
import signal
import sys
from pathlib import Path

import pytest

from scene import until
from scene.processes import FRESHCACHE, Process, run, serve

MODULE = [sys.executable, "-m", "freshcache"]
HOOK = """
import os, signal, sys

signal.signal(signal.SIGHUP, signal.SIG_DFL)  # even if the tests run under nohup

def signal_at_import(event, arguments):
    if event == "import" and arguments[0] in {modules} and ("-c" in sys.orig_argv) == {worker}:
        os.write(2, b"signal from %d\\n" % os.getpid())
        os.kill(os.getppid() if {worker} else os.getpid(), {number})

sys.addaudithook(signal_at_import)
"""


def signalling(scene, number, *modules, worker=False):
    """An environment in which a command gets a signal as it, or a worker, imports each module."""
    hook = HOOK.format(modules=modules, number=int(number), worker=worker)
    (scene.folder / "sitecustomize.py").write_text(hook)
    return os.environ | {"PYTHONPATH": str(scene.folder)}


@pytest.mark.parametrize("command", [FRESHCACHE, MODULE], ids=["script", "module"])
async def test_sighup_during_the_imports_is_survived(scene, command):
    env = signalling(scene, signal.SIGHUP, "click", "pydantic", "numpy", "uvloop")
    proxy = await serve(scene, command=command, env=env)
    assert proxy.process.output.count("signal from") >= 4
    assert (await proxy.get()).status == 200
    assert await proxy.process.stop() == 0


async def test_another_command_still_ends_with_its_terminal(scene):
    env = signalling(scene, signal.SIGHUP, "click")
    assert (await run(scene, *FRESHCACHE, "policies", env=env))[0] == -signal.SIGHUP


@pytest.mark.parametrize(("workers", "code"), [(1, -signal.SIGTERM), (2, 0)])
async def test_sigterm_during_the_imports_ends_every_process_quietly(scene, workers, code):
    env = signalling(scene, signal.SIGTERM, "numpy", worker=workers > 1)
    flags = "--origin", scene.origin.url, "--listen", 0, "--admin", 0, "--workers", workers
    process = await Process.start(scene, *FRESHCACHE, "serve", *flags, env=env)
    await until(lambda: process.child.returncode is not None, 60)
    assert process.child.returncode == code and "Traceback" not in process.output
    pids = set(re.findall(r"signal from (\d+)", process.output))
    assert len(pids) == workers and not any(Path("/proc", pid).exists() for pid in pids)


async def test_the_api_is_whole_but_loads_only_on_use(scene):
    program = (
        "import sys, freshcache; print('numpy' in sys.modules, 'Outlook' in dir(freshcache)); "
        "from freshcache import *; print(Finding.__module__, hasattr(freshcache, 'Polcy'))"
    )
    assert await run(scene, sys.executable, "-c", program) == (
        0,
        "False True\nfreshcache.outlook False\n",
    )
