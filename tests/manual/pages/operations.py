import re

from manual.origins import blog
from scene.processes import ROOT

SLOW = True
prepare = blog


def compose(terminal, command):
    """There is no container engine here, so the file is held against Compose's own schema."""
    file = ROOT / re.search(r" -f (\S+) up\b", command)[1]
    assert set(re.findall(r"\$\{(\w+)", file.read_text())) == set(re.findall(r"(\w+)=", command))
    terminal.copy(file.relative_to(ROOT).as_posix())
    terminal.run(f"check-jsonschema --builtin-schema vendor.compose-spec {file.relative_to(ROOT)}")


INSTEAD = {"FRESHCACHE_TOKEN=chooseOne docker compose": compose}


def verify(terminal):
    assert terminal.path("/var/lib/freshcache/state.sqlite").exists()
    assert "send the token" in terminal.run("curl -s http://127.0.0.1:8081/metrics")
