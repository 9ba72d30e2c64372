"""The prices by which policies are steered and scored."""

import math
from dataclasses import asdict, dataclass
from typing import ClassVar

from .errors import InputError, suggest

COMPONENTS = ("fetch", "check", "update", "stale")
USUAL_ORIGIN_TIME = 0.1
"""The seconds that a round trip is assumed to take until one has been measured."""


@dataclass(frozen=True, slots=True)
class Costs:
    """What each event costs, in any one unit. The defaults are the `balanced` preset."""

    fetch: float = 1.0
    """An origin round trip that a client waits for, 304 or 200."""
    check: float = 0.3
    """An origin round trip in the background."""
    update: float = 0.3
    """On top of `check`, when it brings a new body."""
    stale: float = 0.5
    """Each version by which a served copy is behind."""

    timed: ClassVar[bool] = False
    """Whether `fetch`, `check` and `update` are paid for each second of origin time."""

    def __post_init__(self) -> None:
        for name in COMPONENTS:
            price = getattr(self, name)
            if (
                type(price) is bool
                or not isinstance(price, int | float)
                or not 0 <= price < math.inf
            ):
                raise InputError(f"the cost '{name}' must be a number, 0 or more, not {price!r}")

    def scaled(self, factor: float) -> "Costs":
        """The prices of round trips that take so many times as long."""
        return Costs(self.fetch * factor, self.check * factor, self.update * factor, self.stale)

    def per_round_trip(self, seconds: float = USUAL_ORIGIN_TIME) -> "Costs":
        return self.scaled(seconds) if self.timed else self

    @staticmethod
    def preset(name: str) -> "Costs":
        """The costs named `paper`, `origin-load`, `origin-time` or `balanced`."""
        wanted = name.strip().lower().replace("_", "-")
        if wanted not in PRESETS:
            raise InputError(f"unknown costs preset '{name}'; {suggest(wanted, PRESETS)}")
        return PRESETS[wanted]


class TimedCosts(Costs):
    """Costs in origin seconds."""

    __slots__ = ()
    timed = True


PRESETS = {
    "paper": Costs(1, 0.05, 0.1, 0.025),
    "origin-load": Costs(1, 1, 0, 1),
    "origin-time": TimedCosts(1, 1, 0, USUAL_ORIGIN_TIME),
    "balanced": Costs(),
}


def parse_costs(value: object) -> Costs:
    """Read a preset's name, "paper,stale=0.01", or a table with an optional `preset` key."""
    if isinstance(value, Costs):
        return value
    if isinstance(value, str):
        table: dict[str, object] = {}
        for part in value.split(","):
            name, is_pair, text = part.partition("=")
            if not is_pair:
                table["preset"] = name
                continue
            table[name.strip().lower()] = text
        value = table
    if not isinstance(value, dict):
        raise InputError("costs are a preset's name, or a table of fetch, check, update and stale")
    prices = dict(value)
    base = Costs.preset(str(prices.pop("preset", "balanced")))
    for name, price in prices.items():
        if name not in COMPONENTS:
            raise InputError(f"unknown cost '{name}'; {suggest(name, [*COMPONENTS, 'preset'])}")
        try:
            prices[name] = float(price) if isinstance(price, str) else price
        except ValueError:
            raise InputError(f"the cost '{name}' must be a number, not {price!r}") from None
    return type(base)(**asdict(base) | prices)
