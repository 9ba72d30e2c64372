"""Imports a plugin's class from a file or a module, with the modules that lie beside it."""

import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from .blame import explain
from .errors import InputError, suggest

_added: set[str] = set()
"""The folders that we put on `sys.path`."""
_siblings: set[str] = set()
"""Modules that only a plugin's file has brought in. They are forgotten before the next one runs,
so that a reload sees an edit, and two folders may each have a `helpers.py`."""


def _is_sibling(name: str, folder: Path) -> bool:
    """A package in a folder that others import from is their application's, and must stay."""
    file, home = getattr(sys.modules.get(name), "__file__", None), folder / name.partition(".")[0]
    if not (isinstance(file, str) and file.endswith(".py")):
        return False
    return file == f"{home}.py" or (str(folder) in _added and Path(file).is_relative_to(home))


def _search_in(place: Path) -> None:
    """After the installed packages, so that a stray `random.py` hides nothing. The folder stays,
    for imports inside methods."""
    folder = str(place.resolve())
    theirs = [each for each in sys.path if each not in _added]
    if folder not in map(os.path.realpath, theirs):
        ours = [each for each in sys.path if each in _added and each != folder]
        _added.add(folder)
        sys.path[:] = [*theirs, folder, *ours]
    importlib.invalidate_caches()


@contextmanager
def _loading(what: object) -> Iterator[None]:
    # The bytecode cache would miss an edit that is made within the same second.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    except (Exception, SystemExit) as error:
        raise InputError(f"{what} failed to load{explain(error)}") from error
    finally:
        sys.dont_write_bytecode = before


def _member(module: ModuleType, class_name: str, what: object) -> object:
    if not hasattr(module, class_name):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(f"{what} has no class '{class_name}'; {suggest(class_name, classes)}")
    return getattr(module, class_name)


def from_file(path: Path, class_name: str) -> object:
    """Runs the file anew. It is a package of its folder, so `from . import helpers` works too."""
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    name, folder = f"freshcache_plugin_{abs(hash(path.resolve()))}", path.resolve().parent
    spec = importlib.util.spec_from_file_location(
        name, path, submodule_search_locations=[str(folder)]
    )
    if spec is None:
        raise InputError(f"{path} is not a Python file")
    for each in [*_siblings, *(each for each in list(sys.modules) if each.startswith(f"{name}."))]:
        sys.modules.pop(each, None)
    _siblings.clear()
    _search_in(folder)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    before = set(sys.modules)
    try:
        with _loading(path):
            exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    finally:
        _siblings.update(each for each in set(sys.modules) - before if _is_sibling(each, folder))
    return _member(module, class_name, path)


def can_import(name: str, folder: Path) -> bool:
    """Whether a module's package is installed, or else lies in `folder`."""
    top = name.partition(".")[0]
    if (folder / f"{top}.py").is_file() or (folder / top).is_dir():
        _search_in(folder)
    return top in sys.modules or importlib.util.find_spec(top) is not None


def from_module(name: str, class_name: str) -> object:
    with _loading(name):
        module = importlib.import_module(name)
    return _member(module, class_name, name)
