"""The manual's pages, and the blocks in them."""

import re
import subprocess
from dataclasses import dataclass

from markdown_it import MarkdownIt

from scene.processes import ROOT

README = ROOT / "README.md"
_FILE = re.compile(r"(?:#|//) *(/?(?:[\w.-]+/)*(?:[\w-]+(?:\.\w+)*\.[a-z]+|Caddyfile))\n")


@dataclass(frozen=True)
class Block:
    language: str
    """Empty for a block that is only indented."""
    text: str
    line: int

    @property
    def file(self):
        """The name in a first-line comment."""
        return match[1] if (match := _FILE.match(self.text)) else None


def blocks_of(markdown):
    return [
        Block(token.info.strip(), token.content, token.map[0] + 1)
        for token in MarkdownIt().parse(markdown)
        if token.type in ("fence", "code_block")
    ]


def listed(heading):
    """The pages in the README's table under that heading."""
    section = README.read_text().partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return [ROOT / path for path in re.findall(r"^\| \[[^]]+\]\(([^)#]+)\)", section, re.MULTILINE)]


def commands_of(script):
    """A script's commands, each with all of its lines. It is bash that says where one ends."""
    commands, command = [], ""
    for line in script.splitlines(keepends=True):
        if not command and (not line.strip() or line.lstrip().startswith("#")):
            continue
        command += line
        parsed = subprocess.run(["bash", "-n"], input=command, text=True, capture_output=True)
        if not (parsed.returncode or parsed.stderr or line.endswith("\\\n")):
            commands.append(command.strip())
            command = ""
    assert not command, f"bash cannot parse: {command}"
    return commands


def missing_from(output, shown):
    """The first line of `shown` that `output` lacks, in order. Spaces and line breaks do not
    count, and `…` stands for any text."""
    output, position = " ".join(output.split()), 0
    for line in shown.splitlines():
        for part in line.split("…"):
            if not (wanted := " ".join(part.split())):
                continue
            # A figure is whole: 1 is not found in 12.
            ends = (r"(?<!\d)" * wanted[0].isdigit(), r"(?!\d)" * wanted[-1].isdigit())
            if not (found := re.compile(re.escape(wanted).join(ends)).search(output, position)):
                return line
            position = found.end()
    return None
