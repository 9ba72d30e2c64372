import sys
import textwrap

import pytest

HEAD = "from freshcache import *\n"


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a module into the working folder. Its own text begins on line 2."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write(source, name="mine.py"):
        (file := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(HEAD + textwrap.dedent(source).lstrip("\n"))

    yield write
    for name, module in list(sys.modules.items()):
        if str(tmp_path) in str(vars(module).get("__file__") or vars(module).get("__path__")):
            del sys.modules[name]
