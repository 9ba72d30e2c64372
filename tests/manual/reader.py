"""Does what a page says, block by block.

- `sh`: each command runs, in order, and must succeed. See `Terminal.run` for servers.
- A block that names a file in a first-line comment is written there. A later block must use it, or
  it is run or checked like a block without a name.
- `python` runs as a script of its own, or under pytest if it defines tests.
- `text` must be part of what the block before it printed; `…` stands for any text.
- A language in `checks.py` is checked by its own program.

`pages/NAME.py` is the fixture of `docs/NAME.md`. All of its names are optional:

- `prepare(terminal)` supplies what the reader is assumed to have, such as an origin or a log.
- `verify(terminal)` asserts afterward what the page's prose promises.
- `INSTEAD = {start: function(terminal, text)}` handles the commands and blocks that start so. The
  function may return their output.
- With `FIGURES_VARY = True`, a number in a `text` block stands for any number.
- `SLOW = True` leaves the page to `make slow`. `TIMEOUT` is the seconds that a command may take.
"""

import importlib
import re
from pathlib import Path
from types import SimpleNamespace

from scene.processes import ROOT

from . import checks
from .blocks import blocks_of, commands_of, missing_from

_NUMBER = re.compile(r"\d(?:[\d,.]*\d)?")


def fixture_of(page):
    name = page.stem.lower().replace("-", "_")
    exists = (Path(__file__).parent / "pages" / f"{name}.py").exists()
    return importlib.import_module(f"manual.pages.{name}") if exists else None


def run_by_ci(command):
    """A `make` target that CI runs would run these tests again, or double its time."""
    target = re.fullmatch(r"(make [\w-]+)\s*(#.*)?", command)
    return target and target[1] in (ROOT / ".ci/run").read_text().splitlines() and target[1]


class Reader:
    def __init__(self, markdown, fixture=None):
        self.blocks, self.fixture = blocks_of(markdown), fixture or SimpleNamespace()
        self.timeout = getattr(fixture, "TIMEOUT", 100)

    def unhandled(self):
        """The lines of the blocks that nothing would run or check."""
        return [block.line for block in self.blocks if self._way(block) is None]

    def follow(self, terminal):
        assert not self.unhandled(), f"nothing runs or checks the blocks at {self.unhandled()}"
        self.terminal, self._output = terminal, ""
        getattr(self.fixture, "prepare", lambda _: None)(terminal)
        for block in self.blocks:
            try:
                if block.file:
                    # Formats without comments, such as CSV, must not get the line with the name.
                    plain = block.language in ("csv", "json", "text")
                    terminal.write(
                        block.file, block.text.partition("\n")[2] if plain else block.text
                    )
                self._way(block)(block)
            except Exception as error:
                error.add_note(f"in the block at line {block.line}")
                raise
        getattr(self.fixture, "verify", lambda _: None)(terminal)

    def _instead(self, text):
        handlers = getattr(self.fixture, "INSTEAD", {})
        return next((handlers[start] for start in handlers if text.startswith(start)), None)

    def _way(self, block):
        if block.language == "sh" and not block.file:
            return self._commands
        if self._instead(block.text):
            return self._by_fixture
        if block.language in checks.CHECKS and not (block.language == "json" and block.file):
            return self._check
        if block.file and self._used_later(block):
            return lambda _: None
        if block.language == "python":
            return self._script
        earlier = self.blocks[: self.blocks.index(block)]
        prints = any(each.language in ("sh", "python") for each in earlier)
        return self._compare if block.language == "text" and not block.file and prints else None

    def _used_later(self, block):
        name = Path(block.file)
        module = rf"|(?:import|from) {re.escape(name.stem)}\b|\b{re.escape(name.stem)}:[A-Z]"
        use = rf"(?<![\w-]){re.escape(name.name)}" + module * (name.suffix == ".py")
        later = self.blocks[self.blocks.index(block) + 1 :]
        return any(re.search(use, each.text) for each in later if each.language != "text")

    def _commands(self, block):
        self._output = ""
        for command in commands_of(block.text):
            if handler := self._instead(command):
                self._output += handler(self.terminal, command) or ""
            elif target := run_by_ci(command):
                self.terminal.run(f"{target} --dry-run --directory {ROOT}")
            else:
                self._output += self.terminal.run(command, self.timeout)

    def _by_fixture(self, block):
        self._output = self._instead(block.text)(self.terminal, block.text) or self._output

    def _check(self, block):
        if block.file and block.file.endswith("pyproject.toml"):
            self.terminal.run(f"pip install --dry-run {self.terminal.path(block.file).parent}")
        elif block.file and block.language == "toml":
            checks.toml(self.terminal, block.text, self.terminal.path(block.file))
        else:
            checks.CHECKS[block.language](self.terminal, block.text)

    def _script(self, block):
        path = self.terminal.write(block.file or f"line_{block.line}.py", block.text)
        tests = re.search(r"^(async def test_|def test_|class Test)", block.text, re.MULTILINE)
        runner = "python -m pytest -q" if tests else "python"
        self._output = self.terminal.run(f"{runner} {path}", self.timeout)

    def _compare(self, block):
        output, shown = self._output, block.text
        if getattr(self.fixture, "FIGURES_VARY", False):
            output, shown = _NUMBER.sub("0", output), _NUMBER.sub("0", shown)
        assert re.search(r"\w", shown), "it shows nothing"
        line = missing_from(output, shown)
        assert line is None, f"the page shows\n{line}\nbut the output was\n{self._output}"
