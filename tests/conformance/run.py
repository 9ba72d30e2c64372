"""Runs http-cache-tests against the default config. Usage: run.py FOLDER_OF_THE_NPM_PACKAGE [--disk]

With --disk, memory holds nothing and every copy comes from the disk tier.

Fails below the floor, or when the failing tests are not the ones that docs/http.md explains.
"""

import contextlib
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
FLOORS = {"required": 141, "optimal": 77}
LIST = "import t from './tests/index.mjs'; console.log(JSON.stringify(t.flatMap(s => s.tests)))"


def start(stack, port, command, **options):
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, **options)
    stack.callback(process.wait)
    stack.callback(process.terminate)
    for _ in range(600):
        with socket.socket() as sock:
            if sock.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.05)
    sys.exit(f"{command[0]} did not start")


def run_suite(package, disk):
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as two,
    ):
        origin, proxy = one.getsockname()[1], two.getsockname()[1]
    settings = {
        "protocol": "http",
        "port": str(origin),
        "pidfile": os.devnull,
        "id": "",
        "base": f"http://127.0.0.1:{proxy}",
    }
    node = {
        "cwd": package,
        "env": os.environ | {f"npm_package_config_{k}": v for k, v in settings.items()},
    }
    serve = (
        "serve",
        "--origin",
        f"http://127.0.0.1:{origin}",
        "--listen",
        str(proxy),
        "--admin",
        "0",
    )
    with contextlib.ExitStack() as stack:
        if disk:
            config = Path(stack.enter_context(tempfile.TemporaryDirectory()), "freshcache.toml")
            config.write_text('capacity = 1\n[disk]\npath = "disk"\ncapacity = "100MB"\n')
            serve += ("--config", config)
        start(
            stack, origin, ["node", "--require", HERE / "loopback.cjs", "server/server.mjs"], **node
        )
        start(stack, proxy, [sys.executable, "-m", "freshcache", *serve], stderr=subprocess.DEVNULL)
        return json.loads(
            subprocess.check_output(["node", "--no-warnings", "cli.mjs"], timeout=300, **node)
        )


def main(package, disk):
    listed = json.loads(
        subprocess.check_output(["node", "--input-type=module", "-e", LIST], cwd=package)
    )
    tests = {test["id"]: test for test in listed if not test.get("browser_only")}
    results = run_suite(package, disk)

    def passes(name):
        return results.get(name) is True and all(map(passes, tests[name].get("depends_on", [])))

    problems, failing = [], set()
    for kind, floor in FLOORS.items():
        names = [name for name, test in tests.items() if test.get("kind", "required") == kind]
        failed = [name for name in names if not passes(name)]
        failing.update(failed)
        print(f"{kind}: {len(names) - len(failed)} of {len(names)} pass")
        for name in failed:
            print(f"  {name}: {results.get(name)}")
        if len(names) - len(failed) < floor:
            problems.append(f"fewer than {floor} {kind} tests pass")
    explained = (
        set(re.findall(r"`([^`\s]+)`", (HERE.parents[1] / "docs/http.md").read_text()))
        & tests.keys()
    )
    if explained != failing:
        problems.append(f"docs/http.md and the results differ on: {sorted(explained ^ failing)}")
    sys.exit("\n".join(problems) or None)


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--disk" in sys.argv[2:])
