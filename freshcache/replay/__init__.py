"""Runs policies on recorded or generated traffic, with a virtual clock.

from freshcache.replay import replay

print(replay("access.log", max_staleness="5m").verdict)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import replay
    from .compare import Result
    from .report import Report
    from .verdict import Verdict

__all__ = ["Report", "Result", "Verdict", "replay"]
_HOMES = {"Report": "report", "Result": "compare", "Verdict": "verdict", "replay": "api"}


def __getattr__(name: str) -> Any:
    # The proxy imports this package for its shadows, and needs none of the readers.
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
