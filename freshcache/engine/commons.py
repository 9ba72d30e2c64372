"""What all the routes of an engine share."""

import math
import random
from collections import Counter
from typing import Any

from .faults import PluginErrors
from .peers import Peers
from .room import Room
from .spending import Spending
from .table import KeyTable
from .timers import Timers


class Commons:
    def __init__(
        self,
        now: float,
        rng: random.Random,
        room: Room,
        table: KeyTable,
        name: str | None,
        spending: Spending | None,
        largest_batch: int,
    ) -> None:
        self.now = now
        self.random = rng
        self.room = room
        self.table = table
        self.spending = spending
        self.largest_batch = largest_batch
        self.peers = Peers(name or "local")
        self.timers: Timers[Any] = Timers()
        self.faults = PluginErrors()
        self.trusted_since = -math.inf
        """Copies confirmed before this may have missed a purge, and must be revalidated."""
        self.unreported: Counter[tuple[int, int]] | None = Counter() if name else None
        """In a fleet: requests by route number and key id that the peers have yet to hear of."""
