"""A reader's terminal: a scratch folder, in which the manual's ports and paths are free ones."""

import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

from scene.processes import ROOT, listening, program

_PORT = re.compile(
    r"(?:(?<![\d.])(?:127\.0\.0\.1|0\.0\.0\.0|localhost):|--port[ =]|\blisten +|\brunserver )"
    r"([1-9]\d{1,4})\b(?!\.\d)"
)
_SYSTEM_PATH = re.compile(r"(?<![\w./-])/(?:etc|opt|run|srv|var)/[\w./-]*")
_ELSEWHERE = re.compile(
    r"(?:https?|rediss?)(?:\+sentinel)?://(?!(?:[^/@\s]*@)?(?:127\.0\.0\.1|localhost)\b)"
)
_CONNECTS = re.compile(r"\b(?:curl|wget|freshcache (?:doctor|serve|origin))\b")
_SERVERS = {
    r"\bfreshcache serve\b": "admin on http",
    r"\bfreshcache origin\b": r"http://\S+/",
    r"\b(?:gunicorn|runserver)\b": None,
}
"""Commands that run until they are stopped, and what each prints once it is ready."""
_PATIENCE = 60


class Terminal:
    """Each command has a shell of its own, which hands its folder and variables to the next."""

    def __init__(self):
        self._stack = contextlib.ExitStack()
        # Not under pytest's folder, which is too long for the path of a Unix socket.
        self._top = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="manual")))
        self.folder = self._top / "home"
        self.folder.mkdir()
        self._ports, self._servers, self._count = {}, {}, 0
        self.env = {
            k: v for k, v in os.environ.items() if not k.startswith(("FRESHCACHE_", "PYTEST_"))
        }
        self.env |= {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin",
            "FRESHCACHE_LISTEN": self.mapped("127.0.0.1:8080"),
            "FRESHCACHE_ADMIN": self.mapped("127.0.0.1:8081"),
            # What a page installs stays out of the environment that the tests run in.
            "PIP_TARGET": str(self._top / "site"),
            "PIP_NO_DEPS": "1",
            "PYTHONPATH": str(self._top / "site"),
            "PYTHONUNBUFFERED": "1",
            "XDG_RUNTIME_DIR": str(self._top),
        }
        for name in ("no_proxy", "NO_PROXY"):
            self.env[name] = ",".join(filter(None, [self.env.get(name), "127.0.0.1,localhost"]))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()

    def port(self, documented):
        """The free port that stands for one in the manual."""
        if documented in self._ports.values():
            return documented
        if documented not in self._ports:
            # Bound but not listening: a server can take it, and no other test is given it.
            held = self._stack.enter_context(socket.socket())
            held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            held.bind(("127.0.0.1", 0))
            self._ports[documented] = held.getsockname()[1]
        return self._ports[documented]

    def path(self, documented):
        """Where a file of the manual's really is. Its folder exists."""
        system = _SYSTEM_PATH.fullmatch(documented)
        path = self._top / documented[1:] if system else self.folder / documented
        assert path.resolve().is_relative_to(self._top.resolve()), f"{documented} is outside"
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def mapped(self, text):
        def port(match):
            start = match[0].removesuffix(match[1]).replace("0.0.0.0", "127.0.0.1")
            return start + "127.0.0.1:" * start.startswith("listen") + str(self.port(int(match[1])))

        def path(match):
            return str(self.path(match[0])) + "/" * match[0].endswith("/")

        return _SYSTEM_PATH.sub(path, _PORT.sub(port, text))

    def unmapped(self, text):
        for documented, port in self._ports.items():
            text = re.sub(rf":{port}\b", f":{documented}", text)
        return text.replace(f"{self._top}/home/", "").replace(str(self._top), "")

    def write(self, name, text):
        (path := self.path(name)).write_text(self.mapped(text))
        return path

    def copy(self, name):
        """Bring a file or folder of the repository to the same place here."""
        source, target = ROOT / name, self.path(name)
        if source.is_file():
            return Path(shutil.copy(source, target))
        made = ".venv", ".git", ".*_cache", ".hypothesis", "build", "*.egg-info", "__pycache__"
        ignore = shutil.ignore_patterns(*made, "*.sqlite3")
        return shutil.copytree(source, target, ignore=ignore, dirs_exist_ok=True)

    def run(self, command, timeout=100):
        """Returns the output of a command that succeeds.

        A server is left running, once it is ready. Without `&` it has a second terminal, so the
        next such server of its kind stops it first, as Ctrl-C would.
        """
        for needed in re.findall(r"\b(?:curl|jq)\b", command):
            program(needed)
        command, env = self._for_free_ports(self.mapped(command))
        kind = next(
            (k for k in _SERVERS if re.search(k, command) and "--help" not in command), None
        )
        in_background = re.search(r"(?<!&)&\s*(#.*)?$", command)
        if not (kind or in_background):
            return self._finish(command, env, timeout)
        if in_background:
            command = command[: in_background.start()]
        elif kind in self._servers:
            _stop(self._servers.pop(kind))
        silent = [port for port in self._ports.values() if not listening(port)]
        process, log = self._start(command, env)
        if not in_background:
            self._servers[kind] = process
        says, deadline = _SERVERS.get(kind), time.monotonic() + _PATIENCE
        while not (re.search(says, log.read_text()) if says else any(map(listening, silent))):
            alive = process.poll() is None and time.monotonic() < deadline
            assert alive, f"{command}\ndid not start:\n{log.read_text()}"
            time.sleep(0.02)
        return self.unmapped(log.read_text())

    def _for_free_ports(self, command):
        """The default ports are mapped too, and no host but this one is ever asked."""
        env, named = dict(self.env), re.sub(r"\s#.*|(?:-d|--json) '[^']*'", "", command)
        if "freshcache origin" in command and "--listen" not in command:
            listen = self.mapped("--listen 127.0.0.1:9000")
            command = command.replace("freshcache origin", f"freshcache origin {listen}")
        if config := re.search(r"freshcache (?:serve\b.*--config[ =]|check )(\S+\.toml)", command):
            text = (self.folder / config[1]).read_text()
            named += re.sub(r"#.*", "", text)
            for key in tomllib.loads(text).keys() & {"listen", "admin"}:
                del env[f"FRESHCACHE_{key.upper()}"]  # it would beat the file
        assert not (_CONNECTS.search(command) and _ELSEWHERE.search(named)), (
            f"not on loopback: {command}"
        )
        return command, env

    def _start(self, script, env):
        self._count += 1
        with (log := self._top / f"{self._count}.log").open("w") as output:
            process = subprocess.Popen(
                ["bash", "-e", "-a", "-o", "pipefail", "-c", script],
                cwd=self.folder,
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self._stack.callback(_stop, process)
        return process, log

    def _finish(self, command, env, timeout):
        state = self._top / "state"
        process, log = self._start(f"{command}\ndone=$?; env -0 > {state}; exit $done", env)
        code, output = process.wait(timeout), self.unmapped(log.read_text(errors="replace"))
        assert code == 0, f"{command}\nexited with {code}:\n{output}"
        withheld = {name: self.env[name] for name in self.env.keys() - env.keys()}
        left = dict(each.split("=", 1) for each in state.read_text().split("\0") if each)
        self.env = withheld | left
        self.folder = Path(self.env["PWD"])
        for name in ("done", "SHLVL"):
            self.env.pop(name, None)
        return output


def _stop(process):
    """Ends a command's shell and all that it started, and waits until their ports are free."""
    if process.poll() is not None:
        return
    os.killpg(process.pid, signal.SIGTERM)
    deadline = time.monotonic() + 20
    while _runs(process.pid) and time.monotonic() < deadline:
        time.sleep(0.02)
    with contextlib.suppress(ProcessLookupError):
        os.killpg(
            process.pid, signal.SIGKILL
        )  # the shell is not yet reaped, so the id is still ours
    process.wait()


def _runs(group):
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            state, _, own_group = stat.read_text().rpartition(")")[2].split()[:3]
            if int(own_group) == group and state != "Z":
                return True
    return False
