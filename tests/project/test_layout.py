"""The import rule that lets four folders install as one package."""

import ast
import importlib.util
import re
import tomllib
from graphlib import TopologicalSorter

import pytest

from scene.processes import ROOT

OUTER = ("estimators", "policies", "proxy")


def imports(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (
                "." * node.level + ".".join(filter(None, [node.module, alias.name]))
                for alias in node.names
            )


@pytest.mark.parametrize("folder", ["freshcache", *OUTER])
def test_folders_import_only_the_core_and_themselves(folder):
    for file in (ROOT / folder).rglob("*.py"):
        package = ".".join(file.relative_to(ROOT).parent.parts)
        for name in imports(file):
            # Resolving raises for a relative import that leaves its folder.
            parts = importlib.util.resolve_name(name, package).split(".")
            assert name.startswith(".") or parts[0] not in OUTER, (file, name)
            assert not (parts[0] == "freshcache" and parts[1:2] and parts[1] in OUTER), (file, name)


def test_every_package_is_installed():
    found = {
        ".".join(("freshcache",) * (folder in OUTER) + file.parent.relative_to(ROOT).parts)
        for folder in ("freshcache", *OUTER)
        for file in (ROOT / folder).rglob("__init__.py")
    }
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert found == set(project["tool"]["setuptools"]["packages"])


@pytest.mark.parametrize("folder", ["freshcache/engine", "proxy/cache"])
def test_no_files_refer_to_each_other_in_a_circle(folder):
    """Imports that only the type checker follows count too."""
    needs = {
        file.stem: {name.split(".")[1] for name in imports(file) if re.match(r"\.\w", name)}
        for file in (ROOT / folder).glob("*.py")
    }
    assert len(list(TopologicalSorter(needs).static_order())) == len(needs) > 10
