import re

from scene.processes import ROOT


def prepare(terminal):
    terminal.copy("proxy/cache/steps.py")


def diagram(terminal, text):
    """Its capitalised words are classes."""
    source = "".join(file.read_text() for file in ROOT.glob("proxy/**/*.py"))
    assert set(re.findall(r"\b[A-Z]\w+", text)) <= set(re.findall(r"\nclass (\w+)", source))


INSTEAD = {"transport ": diagram}
