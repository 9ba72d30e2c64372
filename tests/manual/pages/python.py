import re

from scene.processes import ROOT

SLOW = True
EXAMPLE = "examples/django-news"


def prepare(terminal):
    terminal.run("freshcache origin &")
    terminal.run("freshcache serve --origin http://127.0.0.1:9000")
    terminal.copy(EXAMPLE)
    terminal.write(f"{EXAMPLE}/freshcache.toml", (ROOT / EXAMPLE / "freshcache.toml").read_text())


def quoted(terminal, text):
    """The block has replaced the example's file, so Django runs it further down."""
    name, _, code = text.removeprefix("# ").partition("\n")
    assert (ROOT / name).read_text().endswith(code)
    metrics = terminal.run("curl -s http://127.0.0.1:8081/metrics")
    notified = float(re.search(r'invalidations_total{kind="notify"} (\S+)', metrics)[1])
    assert notified >= 2, "the first block's notification never came"


INSTEAD = {f"# {EXAMPLE}/": quoted}
