"""The caches that work together, as one of them sees it."""

import numpy as np

from ..arrays import Ids
from .table import key_id


def affinity(ids: Ids, caches: tuple[str, ...]) -> Ids:
    """Keys by caches: a rendezvous hash, so a cache that joins or leaves moves few keys."""
    mixed: Ids = ids[:, None] ^ np.array([key_id(name) for name in caches], np.uint64)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # SplitMix64's constants
        mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(multiplier)
    return mixed ^ (mixed >> np.uint64(31))


class Peers:
    def __init__(self, me: str = "local") -> None:
        self.me = me
        self.names: tuple[str, ...] = ()
        self.set_loads({})

    def set_loads(self, loads: dict[str, float]) -> bool:
        """Take each cache's requests per second. Returns whether the caches have changed."""
        loads = {self.me: 0.0} | loads
        before, self.names = self.names, tuple(sorted(loads))
        self.count = len(loads)
        total = sum(loads.values()) + 1e-9 * self.count
        self.shares = [(loads[name] + 1e-9) / total for name in self.names]
        self._place = self.names.index(self.me)
        self.share = self.shares[self._place]
        return self.names != before

    def rank(self, id: int) -> int:
        """This cache's place in line for a key. Each cache is first for as many keys."""
        return (self._place - id) % self.count
