"""Starts the servers of a benchmark on loopback, and measures them."""

import contextlib
import gzip
import json
import os
import random
import re
import shutil
import socket
import ssl
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path
from typing import Any, NamedTuple

import trustme

HERE = Path(__file__).resolve().parent
SERVER_CORE, LOAD_CORE = sorted(os.sched_getaffinity(0))[0], sorted(os.sched_getaffinity(0))[-1]
BROWSER = (
    "User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0 Safari/537.36",
    "Accept: text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8",
    "Accept-Encoding: gzip, deflate, br, zstd",
    "Accept-Language: en-GB,en;q=0.9",
    "Connection: keep-alive",
    "Referer: http://site.test/",
    "Sec-Fetch-Dest: document",
    "Sec-Fetch-Mode: navigate",
    "Sec-Fetch-Site: same-origin",
    "Upgrade-Insecure-Requests: 1",
)
_MILLISECONDS = {"us": 1e-3, "ms": 1, "s": 1e3}
_USUAL = {"log": "off", "capacity": "1g", "listen": "", "lifetime": "", "server": ""}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as sock:
        return sock.getsockname()[1]


def program(name: str) -> str:
    return (
        shutil.which(name)
        or shutil.which(name, path="/usr/sbin")
        or sys.exit(f"install {name} first")
    )


def spread(values: list[float], form: str = ".2f") -> str:
    return f"{statistics.median(values):{form}} ({min(values):{form}}-{max(values):{form}})"


class Server(NamedTuple):
    port: int
    pid: int
    admin: int = 0
    scheme: str = "http"

    @property
    def pids(self) -> list[object]:
        return [self.pid, *Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()]

    def memory(self) -> float:
        """Proportional set size with its children's, in MB."""
        text = "".join(Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in self.pids)
        return sum(map(int, re.findall(r"^Pss:\s+(\d+)", text, re.MULTILINE))) * 1024 / 1e6

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.pid}/fd"))

    def processor_time(self) -> float:
        ticks = (Path(f"/proc/{pid}/stat").read_text().split()[13:15] for pid in self.pids)
        return sum(int(user) + int(system) for user, system in ticks) / os.sysconf("SC_CLK_TCK")

    def call(self, path: str, body: object = None) -> str:
        data = None if body is None else json.dumps(body).encode()
        with _DIRECT.open(f"http://127.0.0.1:{self.admin}{path}", data, timeout=60) as response:
            return response.read().decode()

    def metric(self, name: str) -> float:
        return sum(
            map(
                float,
                re.findall(rf"^freshcache_{name}\S* (\S+)$", self.call("/metrics"), re.MULTILINE),
            )
        )


class Load(NamedTuple):
    rate: float
    p99: float
    requests: int
    microseconds: float
    """The server's processor time for each request."""


class Rig(contextlib.ExitStack):
    """Everything that it starts ends with its `with` block."""

    def __init__(self) -> None:
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.folder.chmod(0o755)

    def start(self, core: int | None, port: int, *command: object) -> int:
        pinned = [] if core is None else ["taskset", "-c", str(core)]
        log = self.folder / f"{port}.log"
        with log.open("wb") as output:
            process = subprocess.Popen([*pinned, *map(str, command)], stdout=output, stderr=output)
        self.callback(process.wait)
        self.callback(process.terminate)
        for _ in range(600):
            with socket.socket() as sock:
                if sock.connect_ex(("127.0.0.1", port)) == 0:
                    return process.pid
            time.sleep(0.05)
        sys.exit(f"{command[0]} did not start:\n{log.read_text()}")

    def _config(self, name: str, port: int, **values: Any) -> Path:
        text = (HERE / "peers" / name).read_text()
        for key, value in {"port": port, "folder": self.folder, **_USUAL, **values}.items():
            text = text.replace(f"@{key}@", str(value))
        file = self.folder / f"{port}-{name}"
        file.write_text(text)
        return file

    def nginx(self, name: str, core: int | None, port: int = 0, **values: Any) -> Server:
        port = port or free_port()
        config = self._config(name, port, **values)
        return Server(port, self.start(core, port, program("nginx"), "-e", "stderr", "-c", config))

    def origin(self) -> Server:
        for name, size in (
            ("small", 1024),
            ("medium", 20_480),
            ("large", 102_400),
            ("huge", 10**9),
        ):
            with (self.folder / name).open("wb") as file:
                file.truncate(size)
        words = random.Random(0).choices([f"<p>word{n}</p>" for n in range(1000)], k=1500)
        for name, size in (("note.html", 1024), ("page.html", 20_480)):
            (self.folder / name).write_bytes(text := "".join(words).encode()[:size])
            (self.folder / f"{name}.gz").write_bytes(gzip.compress(text))
        for file in self.folder.iterdir():
            os.utime(file, (time.time() - 86_400,) * 2)  # as on a site that has been up
        return self.nginx("origin.conf", LOAD_CORE)

    def certify(self) -> tuple[str, ssl.SSLContext]:
        """Make site.pem. Returns the config for TLS on both sides, and a client's context."""
        authority, ca, site = trustme.CA(), self.folder / "ca.pem", self.folder / "site.pem"
        authority.cert_pem.write_to_path(ca)
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(site)
        config = f'origin_ca = "{ca}"\ntls = {{ cert = "{site}", key = "{site}" }}\n'
        return config, ssl.create_default_context(cafile=ca)

    def varnish(self, origin: Server) -> Server:
        port = free_port()
        config = self._config("varnish.vcl", port, origin=origin.port)
        options = (
            "-F",
            "-T",
            "none",
            "-s",
            "malloc,256m",
            "-p",
            "thread_pools=1",
            "-n",
            self.folder / f"v{port}",
        )
        return Server(
            port,
            self.start(
                SERVER_CORE,
                port,
                program("varnishd"),
                "-a",
                f"127.0.0.1:{port}",
                "-f",
                config,
                *options,
            ),
        )

    def freshcache(
        self,
        origin: int,
        config: str = "",
        core: int | None = SERVER_CORE,
        module: tuple[object, ...] = ("-m", "freshcache"),
        scheme: str = "http",
    ) -> Server:
        port, admin = free_port(), free_port()
        file = self.folder / f"{port}.toml"
        file.write_text(
            f'origin = "{scheme}://127.0.0.1:{origin}"\nlisten = {port}\nadmin = {admin}\n{config}'
        )
        server = Server(
            port, self.start(core, admin, sys.executable, *module, "serve", "--config", file), admin
        )
        server.call("/readyz")
        return server


def wrk(
    server: Server, path: str, seconds: int, *script: object, headers: tuple[str, ...] = BROWSER
) -> Load:
    """Load from 64 connections. `script` holds the arguments of paths.lua."""
    command = [
        "taskset",
        "-c",
        LOAD_CORE,
        program("wrk"),
        "-t1",
        "-c64",
        f"-d{seconds}",
        "--latency",
    ]
    command += [part for header in headers for part in ("-H", header)]
    command += ["-s", HERE / "paths.lua"] if script else []
    command += [f"{server.scheme}://127.0.0.1:{server.port}{path}", "--", *script]
    before = server.processor_time()
    output = subprocess.check_output(list(map(str, command)), text=True)
    if "Non-2xx" in output or "Socket errors" in output:
        sys.exit(f"requests failed:\n{output}")
    (value, unit), (rate,) = (
        re.findall(r"99%\s+([\d.]+)(\w+)", output)[0],
        re.findall(r"Requests/sec:\s+(\S+)", output),
    )
    requests, spent = (
        int(re.findall(r"(\d+) requests in", output)[0]),
        server.processor_time() - before,
    )
    return Load(float(rate), float(value) * _MILLISECONDS[unit], requests, 1e6 * spent / requests)
