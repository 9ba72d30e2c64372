"""The accounts of one route, in plain numbers that only go up."""

import math
from dataclasses import dataclass, field

VERSION_BOUNDS = (0, 1, 2, 4, 8, 16, 32, 64)
AGE_BOUNDS = tuple(2**power for power in range(21))


@dataclass(slots=True)
class Ledger:
    hits: int = 0
    misses: int = 0
    """Requests that were not answered from a stored copy."""
    origin_requests: int = 0
    origin_seconds: float = 0.0
    fetch_cost: float = 0.0
    check_cost: float = 0.0
    update_cost: float = 0.0
    stale_cost: float = 0.0
    outdated_exact: float = 0.0
    outdated_estimated: float = 0.0
    versions_exact: float = 0.0
    versions_estimated: float = 0.0
    settled: float = 0.0
    """Hits whose staleness has been counted."""
    by_versions: list[float] = field(default_factory=lambda: [0.0] * (len(VERSION_BOUNDS) + 1))
    by_age: list[int] = field(default_factory=lambda: [0] * 64)
    """Hits by the bit length of the copy's age in whole seconds."""
    age_sum: float = 0.0

    @property
    def cost(self) -> float:
        return self.fetch_cost + self.check_cost + self.update_cost + self.stale_cost

    def count_exact(self, hits: int, behind: int, price: float) -> None:
        """Hits that were known to be `behind` when they were served."""
        self.outdated_exact += hits
        self.versions_exact += hits * behind
        self._count(hits, hits, hits * behind, price)

    def count_estimated(self, hits: int, outdated: float, versions: float, price: float) -> None:
        """Hits whose staleness was found out later, or never."""
        self.outdated_estimated += outdated
        self.versions_estimated += versions
        self._count(hits, outdated, versions, price)

    def _count(self, hits: int, outdated: float, versions: float, price: float) -> None:
        self.settled += hits
        self.stale_cost += versions * price
        self.by_versions[0] += max(0.0, hits - outdated)
        if outdated:
            bucket = 1 + math.ceil(math.log2(max(1, round(versions / outdated))))
            self.by_versions[min(bucket, len(VERSION_BOUNDS))] += outdated
