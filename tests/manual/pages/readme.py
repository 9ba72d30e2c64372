"""The installs are real: in a copy of the repository, and from the package index."""

from manual.origins import becomes_a_hit, blog

SLOW, TIMEOUT = True, 400


def prepare(terminal):
    terminal.copy(".")
    blog(terminal)
    for name in ("PIP_TARGET", "PIP_NO_DEPS", "PYTHONPATH", "MAKEFLAGS"):
        terminal.env.pop(name, None)


def install(terminal, command):
    assert terminal.run("command -v pip").strip() == ".venv/bin/pip"
    return terminal.run(command, TIMEOUT)


def demo(terminal, command):
    """In a second copy, so that it is `make` that installs."""
    fresh = terminal.folder.with_name("fresh")
    terminal.run(f"mkdir {fresh}; tar -c --exclude=./.venv --exclude=./build . | tar -x -C {fresh}")
    output = terminal.run(f"(cd {fresh}\n{command}\n)", TIMEOUT)
    assert "hit ratio" in output and "Traceback" not in output
    installed = terminal.run(f"{fresh}/.venv/bin/pip list --format freeze").lower().split()
    names = {line.partition("==")[0] for line in installed}
    assert "freshcache" in names
    assert not names & {"django", "matplotlib", "mypy", "pytest", "ruff", "selenium", "wagtail"}


INSTEAD = {"pip install": install, "make demo": demo}


def verify(terminal):
    assert terminal.run("command -v freshcache").strip() == ".venv/bin/freshcache"
    assert becomes_a_hit(terminal)
    assert "freshcache_requests_total" in terminal.run("curl -sf http://127.0.0.1:8081/metrics")
