"""Real processes: our own commands, and the servers that Debian packages."""

import asyncio
import contextlib
import os
import re
import shutil
import socket
import sys
from pathlib import Path

import pytest

from . import Proxy, until

ROOT = Path(__file__).parents[2]
FRESHCACHE = [str(Path(sys.executable).with_name("freshcache"))]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as sock:
        return sock.getsockname()[1]


def program(name):
    """A system program. CI installs them all, so there a missing one is a failure."""
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return found


def listening(port):
    with socket.socket() as sock:
        return sock.connect_ex(("127.0.0.1", port)) == 0


class Process:
    @classmethod
    async def start(cls, scene, *command, **options):
        self = cls()
        scene.count += 1
        self.file = scene.folder / f"process-{scene.count}.log"
        with self.file.open("wb") as log:
            self.child = await asyncio.create_subprocess_exec(
                *map(str, command), stdout=log, stderr=log, **{"cwd": scene.folder} | options
            )
        self.pid = self.child.pid
        scene.stack.push_async_callback(self.stop)
        return self

    @property
    def output(self):
        return self.file.read_text()

    async def says(self, pattern):
        await until(
            lambda: re.search(pattern, self.output) or self.child.returncode is not None, 60
        )
        match = re.search(pattern, self.output)
        assert match, self.output
        return match

    async def kill(self):
        self.child.kill()
        await self.child.wait()

    async def stop(self):
        with contextlib.suppress(ProcessLookupError):
            self.child.terminate()
        try:
            return await asyncio.wait_for(self.child.wait(), 15)
        except TimeoutError:
            await self.kill()
            raise


async def run(scene, *command, **options):
    """Run a command to its end; returns its exit code and output."""
    process = await Process.start(scene, *command, **options)
    return await process.child.wait(), process.output


async def serve(scene, *flags, command=FRESHCACHE, **options):
    """`freshcache serve` in a process of its own."""
    ports = "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"
    origin = () if {"--origin", "--config"} & set(flags) else ("--origin", scene.origin.url)
    process = await Process.start(scene, *command, "serve", *origin, *ports, *flags, **options)
    match = await process.says(
        r"on https?://127.0.0.1:(\d+) with .* admin on http://127.0.0.1:(\d+)"
    )
    proxy = Proxy(scene.session, int(match[1]), int(match[2]))
    proxy.process = process
    return proxy
