"""The plugin API. With `freshcache.models` and `freshcache.testing`, it is all that is public."""

from .costs import Costs
from .estimator import Columns, RequestEstimator, ServiceEstimator, UpdateEstimator
from .options import Options
from .plan import Plan, Snapshot
from .policy import Context, Item, Lifetime, Policy
from .units import Duration, Rate, Share, Size

__all__ = [
    "Columns",
    "Context",
    "Costs",
    "Duration",
    "Item",
    "Lifetime",
    "Options",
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
