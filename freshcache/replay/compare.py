"""Replays a trace under several policies and baselines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..plugins import Plugin, load_policy
from ..policy import Policy
from .hindsight import Hindsight
from .run import Run
from .trace import Trace, without_collector
from .virtual import Score, Setup


@dataclass
class Result:
    policy: str
    score: Score
    plugin_errors: int = 0

    def figures(self, setup: Setup) -> dict[str, Any]:
        score = self.score
        return {
            "policy": self.policy,
            "requests": score.requests,
            "hits": score.hits,
            "origin_requests": score.origin_requests,
            "background_requests": score.checks,
            "outdated": score.outdated,
            "versions_behind": score.versions_behind,
            "cost_per_request": score.cost(setup.costs) / (score.requests or 1),
            "plugin_errors": self.plugin_errors,
        }


@dataclass
class Comparison:
    trace: Trace
    setup: Setup
    warmup: float
    progress: Callable[[str, float], None] = lambda job, done: None
    results: list[Result] = field(default_factory=list)
    best_ttls: list[Result] = field(default_factory=list)
    ttl_curve: dict[float, list[Score]] = field(default_factory=dict)
    lower_bound: float | None = None
    """Per request."""

    def run(self, name: str, policy: Plugin[Policy], setup: Setup | None = None) -> Result:
        trace, done = self.trace, 0
        run = Run(policy, setup or self.setup, trace.start, trace.scored_from(self.warmup))
        with without_collector():
            for batch in trace.batches():
                run.feed(batch.events())
                done += len(batch.keys)
                self.progress(name, done / trace.count)
        errors = sum(cache.engine.faults.counts.total() for cache in run.caches)
        return Result(name, run.score, errors)

    def add_baselines(self, best_ttl: bool, bound: bool) -> None:
        self.progress("hindsight", 0)
        hindsight = Hindsight(self.trace.events(), self.setup, self.trace.scored_from(self.warmup))
        if best_ttl:
            unpurged = replace(self.setup, signals="validators")  # a TTL alone is the baseline
            self.ttl_curve = hindsight.ttl_curve()
            for with_swr in (False, True):
                # The search is a shortcut; the figure that is reported comes from the engine.
                ttl, swr = hindsight.best(self.ttl_curve, with_swr)
                spec = f"ttl:ttl={ttl:.8g}" + f",swr={swr:.8g}" * with_swr
                self.best_ttls.append(self.run(spec, load_policy(spec), unpurged))
        if bound:
            self.lower_bound = hindsight.lower_bound() / (hindsight.requests or 1)

    HEADERS = (
        "policy",
        "requests",
        "hit ratio",
        "origin load",
        "outdated",
        "versions behind",
        "cost",
    )

    def rows(self) -> list[Sequence[str]]:
        """The table under HEADERS. All but the count of requests are per request."""
        named = [(r.policy, r.score) for r in self.results]
        named += [(f"best in hindsight: {r.policy}", r.score) for r in self.best_ttls]
        rows: list[Sequence[str]] = []
        for name, score in named:
            count = score.requests or 1
            shares = [
                f"{part / count:.2%}"
                for part in (score.hits, score.origin_requests, score.outdated)
            ]
            means = [
                f"{total / count:.4f}"
                for total in (score.versions_behind, score.cost(self.setup.costs))
            ]
            rows.append((name, f"{score.requests:,}", *shares, *means))
        if self.lower_bound is not None:
            rows.append(("clairvoyant lower bound", *[""] * 5, f"{self.lower_bound:.4f}"))
        return rows

    def notes(self) -> list[str]:
        failing = [r for r in self.results if r.plugin_errors]
        return self.trace.notes + [
            f"{r.policy} failed in {r.plugin_errors:,} decisions" for r in failing
        ]
