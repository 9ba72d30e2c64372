"""What the proxy counts beside the engine's ledgers."""

from bisect import bisect_left
from collections import Counter
from enum import StrEnum

LATENCY_BOUNDS = (
    0.0001,
    0.0005,
    0.001,
    0.005,
    0.01,
    0.025,
    0.05,
    0.1,
    0.25,
    0.5,
    1,
    2.5,
    5,
    10,
    30,
)


class Outcome(StrEnum):
    """How a request was answered."""

    HIT = "hit"
    STALE = "stale"
    MISS = "miss"
    REVALIDATED = "revalidated"
    COLLAPSED = "collapsed"
    PASS = "pass"
    ERROR = "error"
    PURGE = "purge"
    REFUSED = "refused"


class Reason(StrEnum):
    """Why the origin was asked."""

    MISS = "miss"
    REVALIDATE = "revalidate"
    PASS = "pass"
    REFRESH = "refresh"
    PREFETCH = "prefetch"


BACKGROUND = frozenset({Reason.REFRESH, Reason.PREFETCH})


class Counters:
    def __init__(self) -> None:
        self.quick_hits = 0
        """Hits on the short path, which counts nothing else."""
        self.queries = 0
        self.compressed: Counter[str] = Counter()
        self.outcomes: Counter[Outcome] = Counter()
        self.reasons: Counter[Reason] = Counter()
        self.refusals: Counter[str] = Counter()
        self.origin_errors: Counter[str] = Counter()
        self.events: Counter[str] = Counter()
        self.latency = {outcome: [0] * (len(LATENCY_BOUNDS) + 1) for outcome in Outcome}
        self.latency_sum = dict.fromkeys(Outcome, 0.0)

    def answered(self, outcome: Outcome, seconds: float) -> None:
        self.outcomes[outcome] += 1
        self.latency[outcome][bisect_left(LATENCY_BOUNDS, seconds)] += 1
        self.latency_sum[outcome] += seconds
