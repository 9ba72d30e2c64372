"""The plugin API. With `freshcache.models` and `freshcache.testing`, it is all that is public.

Each name is imported on first use, so that `serve` can hold SIGHUP before NumPy and Pydantic load.
"""

from importlib import import_module
from typing import TYPE_CHECKING

_HOMES = {
    "costs": ("Costs",),
    "estimator": ("Columns", "RequestEstimator", "ServiceEstimator", "UpdateEstimator"),
    "options": ("Options",),
    "outlook": ("Finding", "Outlook"),
    "plan": ("Plan", "Snapshot"),
    "policy": ("Context", "Item", "Lifetime", "Policy"),
    "units": ("Duration", "Rate", "Share", "Size"),
}

__version__: str

if TYPE_CHECKING:
    from .costs import Costs
    from .estimator import Columns, RequestEstimator, ServiceEstimator, UpdateEstimator
    from .options import Options
    from .outlook import Finding, Outlook
    from .plan import Plan, Snapshot
    from .policy import Context, Item, Lifetime, Policy
    from .units import Duration, Rate, Share, Size
else:  # hidden from type checkers, which would otherwise accept any name

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        for home, names in _HOMES.items():
            if name == home or name in names:
                module = import_module(f".{home}", __name__)
                globals().update({each: getattr(module, each) for each in names})
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__, "__version__"})


__all__ = [
    "Columns",
    "Context",
    "Costs",
    "Duration",
    "Finding",
    "Item",
    "Lifetime",
    "Options",
    "Outlook",
    "Plan",
    "Policy",
    "Rate",
    "RequestEstimator",
    "ServiceEstimator",
    "Share",
    "Size",
    "Snapshot",
    "UpdateEstimator",
]
