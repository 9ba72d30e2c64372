"""The papers' cost models and optimisers, on NumPy arrays with one element per key.

Rates are per second, and a request rate is summed over all caches. Limits are per cache.
"""

import importlib
from types import ModuleType

__all__ = ["delta", "equal_split", "load_split", "multicast", "palap", "per_key", "schedule"]


def __getattr__(name: str) -> ModuleType:
    # Loaded on first use: SciPy takes 40 MB that a proxy without a planner has no need of.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f".{name}", __name__)
