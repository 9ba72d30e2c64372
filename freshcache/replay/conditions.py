"""What a replay was asked to assume, and the setup that follows from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from ..costs import Costs
from .site import Site
from .trace import Trace
from .virtual import Setup, Signals

MOST_ITEMS = 150_000
"""A log with more keys is replayed with room for these, which bounds the memory that it takes."""


@dataclass(frozen=True)
class Conditions:
    """None leaves a setting to the config, or else to the default of `Setup`."""

    config: Path | None = None
    preset: str | None = None
    costs: Costs | None = None
    signals: Signals | None = None
    capacity: int | None = None
    max_items: int | None = None
    max_staleness: float | None = None
    caches: int | None = None
    last_modified: bool = True
    unchanged_time: float | None = None
    seed: int = 0

    @cached_property
    def site(self) -> Site | None:
        if not (self.config or self.preset):
            return None
        inherited = {"costs": self.costs, "max_staleness": self.max_staleness or None}
        return Site(self.config, preset=self.preset, **inherited)

    def setup(self, trace: Trace) -> Setup:
        setup = self.site.applied(Setup()) if self.site and self.config else Setup()
        own = Setup.__dataclass_fields__.keys() & self.__dataclass_fields__.keys()
        given = {name: getattr(self, name) for name in own}
        setup = replace(setup, **{name: each for name, each in given.items() if each is not None})
        if trace.source.is_log and trace.keys > MOST_ITEMS and setup.max_items == math.inf:
            tracked = min(setup.tracked_keys, 2 * MOST_ITEMS)
            return replace(setup, max_items=MOST_ITEMS, tracked_keys=tracked, room_assumed=True)
        return setup
