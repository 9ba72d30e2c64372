"""Finds the line of a plugin's own code that is behind an error or a wrong answer."""

import ast
import inspect
import os
import sysconfig
import textwrap
import traceback
from pathlib import Path

_OURS = str(Path(__file__).parent) + os.sep
_LIBRARIES = ("<", *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")))


class WrongAnswerError(ValueError):
    """A method returned what it may not. No traceback leads to the method."""

    def __init__(self, message: str, value: object) -> None:
        super().__init__(message)
        self.value = value


def is_built_in(cls: type) -> bool:
    return cls.__module__.startswith("freshcache.")


def shown(value: object) -> str:
    """A value in a message: short, on one line, and whatever its `__repr__` does."""
    try:
        text = " ".join(repr(value).split())
    except Exception:
        text = f"a {type(value).__name__}"
    text = text if len(text) <= 60 else text[:57] + "..."
    return f"the text {text}" if isinstance(value, str) else text


def _place(file: str, line: int | None) -> str:
    here = os.getcwd() + os.sep if os.path.exists(".") and os.path.isabs(file) else ""
    return f"{file.removeprefix(here)}, line {line}"


def defined_at(member: object) -> str:
    """Where a function begins, or "" if that is unknown."""
    code = getattr(inspect.unwrap(member) if callable(member) else member, "__code__", None)
    return _place(code.co_filename, code.co_firstlineno) if code else ""


def _returned_at(method: object, value: object) -> str:
    """The `return` that gave this value, if the source leaves no doubt; else the `def`."""
    try:
        code = inspect.unwrap(method).__code__  # type: ignore[arg-type]
        lines, first = inspect.getsourcelines(code)
        tree = ast.parse(textwrap.dedent("".join(lines)))
    except (AttributeError, OSError, SyntaxError, TypeError, ValueError):
        return defined_at(method)
    returns = [node for node in ast.walk(tree) if isinstance(node, ast.Return)]
    if len(returns) > 1 or value is None:
        spelt = shown(value).removeprefix("the text ")
        returns = [
            node
            for node in returns
            if any(isinstance(p, ast.expr) and ast.unparse(p) == spelt for p in ast.walk(node))
        ]
    if len(returns) != 1:
        return defined_at(method)
    return _place(code.co_filename, first + returns[0].lineno - 1)


def _raised_at(error: BaseException, cls: type | None) -> str:
    """The innermost frame that is the author's: in the class's own file, or in no library."""
    if isinstance(error, SyntaxError) and error.filename and not error.filename.startswith("<"):
        return _place(error.filename, error.lineno)
    frames = [
        (frame.f_code.co_filename, line, frame.f_globals.get("__name__", ""))
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    foreign = [
        (file, line, module)
        for file, line, module in frames
        if not (
            file.startswith((_OURS, "<frozen")) or module.startswith(("freshcache.", "importlib"))
        )
    ]
    own = [
        f for f in foreign if not f[0].startswith(_LIBRARIES) or (cls and f[2] == cls.__module__)
    ]
    if chosen := own[-1:] or foreign[:1]:
        return _place(*chosen[0][:2])
    return ""


def explain(error: BaseException, cls: type | None = None, method: str = "") -> str:
    """One line: the place in brackets, if it is known, then a colon and what went wrong."""
    member = getattr(cls, method, None)
    if isinstance(error, WrongAnswerError):
        place, what = _returned_at(member, error.value), str(error)
    else:
        place = _raised_at(error, cls) or defined_at(member)
        try:
            detail = error.msg if isinstance(error, SyntaxError) else str(error)
        except Exception:
            detail = ""
        what = ": ".join(filter(None, [type(error).__name__, detail]))
    return (f" ({place})" if place else "") + ": " + " ".join(what.split())
