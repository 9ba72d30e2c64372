"""Replays a trace under several policies and baselines."""

import gc
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..costs import USUAL_ORIGIN_TIME
from ..plugins import Plugin, load_policy
from ..policy import Policy
from .hindsight import Hindsight
from .records import Batch
from .run import Run
from .trace import Trace, without_collector
from .virtual import Score, Setup, Signals
from .words import counted

_MOST_SECTIONS = 10_000
_MOST_TIMED_KEYS = 300_000
_MANY_KEYS = 20_000


@dataclass
class Result:
    policy: str
    score: Score
    plugin_errors: int = 0
    timed: bool = False
    """Whether the trace gave origin times."""
    sections: Counter[str] = field(default_factory=Counter, repr=False)
    """Origin requests by the start of their URL."""
    held: tuple[float, int] = (0, 0)
    """The bytes and the items in the fullest cache, at the end."""
    slow_calls: int = 0
    failure: str = ""
    """The first error of a plugin that never gave a valid answer."""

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


def section(key: str) -> str:
    """A key up to the end of its first folder, or else without its query."""
    path = key.partition("?")[0]
    end = path.find("/", path.find("/") + 1)
    return path[: end + 1] if end > 0 else path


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
    purges: bool = True
    """Whether policies get the purges that are in the log."""

    def _batches(self, job: str, purges: bool, seconds: dict[str, float]) -> Iterator[Batch]:
        done = 0
        for batch in self.trace.batches(purges):
            if len(seconds) > _MOST_TIMED_KEYS:
                seconds.clear()  # the keys that matter are soon timed again
            yield batch
            self.progress(job, (done := done + len(batch.keys)) / self.trace.count)

    def run(
        self, name: str, policy: Plugin[Policy], setup: Setup | None = None, purges: bool = True
    ) -> Result:
        result = self._run(name, policy, setup or self.setup, purges)
        self._collect()
        return result

    def _run(self, name: str, policy: Plugin[Policy], setup: Setup, purges: bool) -> Result:
        trace, sections = self.trace, Counter[str]()
        scored_from = trace.scored_from(self.warmup)

        def asked(key: str, now: float) -> None:
            own = section(key)
            if now >= scored_from and (len(sections) < _MOST_SECTIONS or own in sections):
                sections[own] += 1

        run = Run(policy, setup, trace.start, scored_from)
        run.truth.catch_up = asked
        with without_collector():
            for batch in self._batches(name, purges and self.purges, run.truth.seconds):
                run.feed(batch.events(run.truth.seconds))
        faults = [cache.engine.faults for cache in run.caches]
        return Result(
            name,
            run.score,
            sum(each.counts.total() for each in faults),
            trace.timed,
            sections,
            max((cache.engine.room.size, cache.engine.room.items) for cache in run.caches),
            sum(each.slow.total() for each in faults),
            next((each.first for each in faults if each.hopeless()), ""),
        )

    def _collect(self) -> None:
        """An engine that has been run refers to itself, and may hold hundreds of megabytes."""
        if self.trace.keys > _MANY_KEYS:
            gc.collect()

    def run_ttl(self, ttl: float, swr: float | None = None, purged: bool = False) -> Result:
        """One TTL for every route. With `purged` it gets the purges that the policies got."""
        spec = f"ttl:ttl={ttl:.8g}" + ("" if swr is None else f",swr={swr:.8g}")
        routes = tuple(route._replace(policy=None) for route in self.setup.routes)
        signals: Signals = "purge" if purged and self.setup.signals == "purge" else "validators"
        setup = replace(self.setup, routes=routes, signals=signals)
        return self.run(spec, load_policy(spec), setup, purged)

    def hindsight(self, purged: bool = False) -> Hindsight:
        seconds: dict[str, float] = {}
        batches = self._batches("fixed TTLs", purged and self.purges, seconds)
        events = (event for batch in batches for event in batch.events(seconds))
        scored_from = self.trace.scored_from(self.warmup)
        with without_collector():
            announced = purged and self.setup.signals == "purge"
            found = Hindsight(events, self.setup, scored_from, seconds, announced)
        self._collect()
        return found

    def add_baselines(self, best_ttl: bool, bound: bool) -> None:
        """Without updates no TTL is the best: the longest would always seem to be."""
        best_ttl = best_ttl and bool(self.trace.updates)
        if not (best_ttl or bound):
            return
        hindsight = self.hindsight()
        if best_ttl:
            self.ttl_curve = hindsight.ttl_curve(self.trace.resolution)
            # The search is a shortcut; the figure that is reported comes from the engine.
            self.best_ttls = [
                self.run_ttl(ttl, swr if with_swr else None)
                for with_swr in (False, True)
                for ttl, swr in [hindsight.best(self.ttl_curve, with_swr)]
            ]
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

    def row(self, name: str, score: Score) -> Sequence[str]:
        """All but the requests and the origin seconds are per request."""
        count = score.requests or 1
        staleness = f"{score.outdated / count:.2%}", f"{score.versions_behind / count:.4f}"
        return (
            name,
            f"{score.requests:,}",
            f"{score.hits / count:.2%}",
            f"{score.origin_requests / count:.2%}",
            *(staleness if self.trace.staleness_known else ["unknown"] * 2),
            f"{score.cost(self.setup.costs) / count:.4f}",
            *[f"{score.origin_seconds:,.1f}"] * self.trace.timed,
        )

    def rows(self) -> list[Sequence[str]]:
        """The table under `headers`."""
        rows = [self.row(r.policy, r.score) for r in self.results]
        rows += [self.row(f"best in hindsight: {r.policy}", r.score) for r in self.best_ttls]
        if self.lower_bound is not None:
            bound = "clairvoyant lower bound", *[""] * 5, f"{self.lower_bound:.4f}"
            rows.append((*bound, *[""] * self.trace.timed))
        return rows

    def notes(self) -> list[str]:
        trace, setup, notes = self.trace, self.setup, list(self.trace.notes)
        if trace.site:
            notes += trace.site.notes(has_hosts=any(trace.source.hosts))
        if setup.costs.timed and not trace.timed:
            notes.append(
                f"the trace has no origin_time, so each round trip counts as {USUAL_ORIGIN_TIME} s"
            )
        if setup.room_assumed and any(r.held[1] >= 0.99 * setup.max_items for r in self.results):
            notes.append(
                f"to spare memory the cache held at most {setup.max_items:,} of the "
                f"{trace.keys:,} keys; --max-items gives it more"
            )
        for result in self.results:
            if result.plugin_errors:
                notes.append(
                    f"{result.policy} failed in {counted(result.plugin_errors, 'decision')}"
                )
            if result.slow_calls:
                notes.append(
                    f"{result.policy} was slow in {counted(result.slow_calls, 'call')}, "
                    "and in the proxy every request would wait for each"
                )
        return notes
