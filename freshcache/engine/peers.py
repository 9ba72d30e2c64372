"""The caches that work together, as one of them sees it."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Ids
from .table import key_id


def affinity(ids: Ids, caches: tuple[str, ...]) -> Ids:
    """Keys by caches: a rendezvous hash, so a cache that joins or leaves moves few keys."""
    mixed: Ids = ids[:, None] ^ np.array([key_id(name) for name in caches], np.uint64)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # SplitMix64's constants
        mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(multiplier)
    return mixed ^ (mixed >> np.uint64(31))


@dataclass
class Peers:
    me: str = "local"
    loads: dict[str, float] = field(default_factory=dict)
    """Requests per second at each other cache, and at this one."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(sorted({self.me, *self.loads}))

    @property
    def shares(self) -> list[float]:
        """Each cache's share of the requests, in the order of `names`."""
        loads = [self.loads.get(name, 0.0) + 1e-9 for name in self.names]
        total = sum(loads)
        return [load / total for load in loads]

    def rank(self, id: int) -> int:
        """This cache's place in line for a key."""
        if len(self.loads) < 2:
            return 0
        mine = hash((id, key_id(self.me)))
        return sum(hash((id, key_id(name))) > mine for name in self.loads)
