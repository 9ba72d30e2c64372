"""Replays a trace under several policies and baselines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..costs import USUAL_ORIGIN_TIME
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
    timed: bool = False
    """Whether the trace gave origin times."""

    def figures(self, setup: Setup) -> dict[str, Any]:
        score = self.score
        return {
            "policy": self.policy,
            "requests": score.requests,
            "hits": score.hits,
            "origin_requests": score.origin_requests,
            "origin_seconds": score.origin_seconds if self.timed else None,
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
                run.feed(batch.events(run.truth.seconds))
                done += len(batch.keys)
                self.progress(name, done / trace.count)
        errors = sum(cache.engine.faults.counts.total() for cache in run.caches)
        return Result(name, run.score, errors, trace.timed)

    def add_baselines(self, best_ttl: bool, bound: bool) -> None:
        self.progress("hindsight", 0)
        seconds: dict[str, float] = {}
        hindsight = Hindsight(
            self.trace.events(seconds), self.setup, self.trace.scored_from(self.warmup), seconds
        )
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

    @property
    def headers(self) -> Sequence[str]:
        return (*self.HEADERS, "origin seconds") if self.trace.timed else self.HEADERS

    def rows(self) -> list[Sequence[str]]:
        """The table under `headers`. All but the requests and the origin seconds are per request."""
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
            seconds = [f"{score.origin_seconds:,.1f}"] * self.trace.timed
            rows.append((name, f"{score.requests:,}", *shares, *means, *seconds))
        if self.lower_bound is not None:
            rows.append(
                (
                    "clairvoyant lower bound",
                    *[""] * 5,
                    f"{self.lower_bound:.4f}",
                    *[""] * self.trace.timed,
                )
            )
        return rows

    def notes(self) -> list[str]:
        failing = [r for r in self.results if r.plugin_errors]
        notes = list(self.trace.notes)
        if self.setup.costs.timed and not self.trace.timed:
            notes.append(
                f"the trace has no origin_time, so each round trip counts as {USUAL_ORIGIN_TIME} s"
            )
        return notes + [f"{r.policy} failed in {r.plugin_errors:,} decisions" for r in failing]
