"""Whole-catalogue planning: the snapshot that goes in and the plan that comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .arrays import Flags, Floats, Ids
from .costs import Costs
from .engine.peers import affinity


@dataclass(frozen=True)
class Snapshot:
    """A route's requested keys, cached or not, with one element of each array per key."""

    ids: Ids
    request_rate: Floats
    update_rate: Floats
    size: Floats
    requests: Floats
    """Requests counted since the key was first tracked."""
    age: Floats
    """Seconds since the stored copy was confirmed; NaN without one."""
    now: float
    costs: Costs
    capacity: float
    """Bytes for this route in each cache; infinite without a limit."""
    max_items: float
    service_rates: tuple[float, float]
    unannounced: float
    """The share of the route's updates that come without a notification or a purge."""
    caches: tuple[str, ...]
    """The names of the caches that work together."""
    loads: Floats
    """Each cache's share of the requests."""
    unpurged: Floats | float = 1.0
    """The share of each key's updates that no purge announces."""

    def after_purges(self) -> "Snapshot":
        """What is left to a policy: the updates that no purge covers, and the requests that find
        the copy unpurged."""
        purges = self.update_rate * (1 - self.unpurged)
        spared = np.where(purges > 0, self.request_rate / (self.request_rate + purges + 1e-300), 1)
        return replace(
            self,
            request_rate=self.request_rate * spared,
            update_rate=self.update_rate - purges,
            unpurged=1.0,
        )

    @property
    def limits(self) -> dict[str, Any]:
        """The sizes and limits, as keyword arguments for `freshcache.models`."""
        return {"size": self.size, "capacity": self.capacity, "max_items": self.max_items}

    @property
    def preference(self) -> Ids:
        """Keys by caches: put replicas where this is highest, and few move when the caches change."""
        return affinity(self.ids, self.caches)


@dataclass(frozen=True)
class Plan:
    """The keys to hold, each with a number that the policy reads back as `Item.planned`."""

    ids: Ids
    values: Floats
    settings: Mapping[str, float] = field(default_factory=dict)
    """Numbers that hold for all keys, such as a shared check rate."""
    holders: Flags | None = None
    """Keys by `Snapshot.caches`: who holds what. None means every cache."""
    fetch: Sequence[str] | None = None
    """Keys to fetch now in the background, stored or not. Giving a list, even an empty one, ties
    the plan to its time; otherwise `replay` plans less often where requests are sparse."""

    def for_cache(self, index: int) -> "Plan":
        """One cache's part, sorted by id for look-ups. Raises ValueError on a malformed plan."""
        ids, values = np.asarray(self.ids, np.uint64), np.asarray(self.values, np.float64)
        if ids.ndim != 1 or ids.shape != values.shape or np.isnan(values).any():
            raise ValueError("a plan needs one number for each id")
        if not all(isinstance(key, str) for key in self.fetch or ()):
            raise ValueError("a plan's `fetch` lists keys as strings")
        if self.holders is not None:
            if self.holders.ndim != 2 or len(self.holders) != len(ids):
                raise ValueError("a plan's `holders` needs one row for each id")
            mine = self.holders[:, index].astype(bool)
            ids, values = ids[mine], values[mine]
        order = np.argsort(ids)
        settings = {str(name): float(value) for name, value in self.settings.items()}
        return Plan(ids[order], values[order], settings, None, self.fetch)
