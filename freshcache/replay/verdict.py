"""A replay's conclusion: a config, and what it gains over a fixed TTL that is as often outdated."""

import math
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from ..config.schema import DEFAULT_POLICY, Config
from ..plugins import Plugin
from ..policy import Policy
from ..units import parse_size
from . import suggestion
from .compare import Comparison, Result
from .conditions import Conditions
from .trace import Trace
from .virtual import Score
from .words import duration, share

_EVEN = 0.02
"""A smaller saving is none."""
_WORTH_A_SWITCH = 0.05
_MOST_PATHS = 5
_ANY_SITE = "or wordpress, mediawiki, django or nextjs, which know that application's cookies"
_ASSUMED = "assumed; set it to the age of the oldest page that you accept"
_GUESSED = "guessed from the paths; check it, since it decides which cookies are personal"


class Gain(NamedTuple):
    """The origin requests for the URLs that begin with `path`."""

    path: str
    origin_requests: int
    with_ttl: int


@dataclass
class Verdict:
    text: str
    config: str
    """TOML to paste. With a config given it has only what must change, and may be empty."""
    result: Result
    """The policy's run under that config."""
    max_staleness: float
    ttl: float | None = None
    rival: Result | None = None
    """The run of that TTL. There is none if the input has no updates."""
    paths: list[Gain] = field(default_factory=list)
    rows: list[Sequence[str]] = field(default_factory=list, repr=False)
    """The runs that it rests on, for the table."""

    def __str__(self) -> str:
        return self.text

    @property
    def saving(self) -> float | None:
        """The share of the TTL's origin requests that the policy avoids. It may be negative."""
        return _saving(self.result.score, self.rival.score) if self.rival else None

    def figures(self, comparison: Comparison) -> dict[str, Any]:
        return {
            "text": self.text,
            "config": self.config,
            "max_staleness": self.max_staleness if self.max_staleness < math.inf else None,
            "saving": self.saving,
            "ttl": self.ttl,
            "result": self.result.figures(comparison.setup),
            "rival": self.rival and self.rival.figures(comparison.setup),
            "paths": [gain._asdict() for gain in self.paths],
        }


def judge(
    table: Comparison, asked: Conditions, plugins: Mapping[str, Plugin[Policy]]
) -> Verdict | None:
    """None if no policy worked. The policy is run again where the config differs from the table's."""
    if not (working := [result for result in table.results if not result.failure]):
        return None
    site, chosen = asked.site if asked.config else None, _cheapest(working, table)
    meant = asked
    remarks = {} if site or table.trace.source.generated else {"origin": "your application"}
    if table.trace.source.is_log and not asked.site:
        meant = replace(asked, preset=suggestion.guess_preset(table.trace.source))
        remarks["preset"] = _ANY_SITE if meant.preset == "generic" else _GUESSED
    with _under(meant, table) as trace:
        span, ceiling = trace.end - trace.start, table.setup.max_staleness
        if ceiling == math.inf:
            ceiling = suggestion.ceiling(trace)
            remarks["max_staleness"] = _ASSUMED
            meant = replace(meant, max_staleness=ceiling) if ceiling <= span else meant
        usual = parse_size(Config.model_fields["capacity"].default)
        if table.setup.capacity == math.inf and chosen.held[0] > usual:
            meant = replace(meant, capacity=usual)
        own, rows = replace(table, trace=trace, setup=meant.setup(trace)), []
        if trace is not table.trace or replace(meant, preset=asked.preset) != asked:
            chosen = own.run(chosen.policy, plugins[chosen.policy])
            rows.append(own.row(f"suggested config: {chosen.policy}", chosen.score))
        verdict = Verdict(_without_rival(chosen, trace, ceiling), "", chosen, ceiling, rows=rows)
        policy = _against_ttl(verdict, own) if trace.updates else chosen.policy
    is_new = "max_staleness" in remarks or asked.max_staleness is not None
    verdict.config = suggestion.as_toml(
        meant,
        None if site and policy == site.spec else policy,
        ceiling if is_new else None,
        remarks,
    )
    return verdict


def _under(meant: Conditions, table: Comparison) -> AbstractContextManager[Trace]:
    """The table's trace, or another if a preset that it lacks changes some request."""
    trace, site = table.trace, meant.site
    if trace.site or not (site and site.alters(trace.batches())):
        return nullcontext(trace)
    return closing(Trace(trace.source, progress=partial(table.progress, "preset"), site=site))


def _cheapest(results: Sequence[Result], table: Comparison) -> Result:
    if table.trace.updates:
        return min(results, key=lambda result: result.score.cost(table.setup.costs))
    # Never to refresh would seem the best.
    return next((result for result in results if result.policy == DEFAULT_POLICY), results[0])


def _without_rival(result: Result, trace: Trace, ceiling: float) -> str:
    score = result.score
    load = (
        f"{result.policy} would send {share(score.origin_requests, score.requests)} of the "
        f"requests to the origin, with a ceiling of {duration(ceiling)}"
    )
    if trace.staleness_known:
        return f"Nothing changed in this input, so no TTL is outdated; a longer one may tell more. {load}."
    return (
        "Staleness is unknown, so no policy can be compared with a TTL. "
        f"If nothing changes, {load}; each update adds to that."
    )


def _against_ttl(verdict: Verdict, own: Comparison) -> str:
    """Complete the verdict. Returns the SPEC to suggest."""
    trace, ours, costs = own.trace, verdict.result, own.setup.costs
    ceilings = [verdict.max_staleness, *(route.max_staleness for route in own.setup.routes)]
    longest = min(max(ceilings), suggestion.beyond(trace.end - trace.start))
    verdict.ttl = ttl = own.hindsight(purged=True).matching(
        ours.score.outdated, trace.resolution, longest
    )
    verdict.rival = rival = own.run_ttl(ttl, purged=True)
    verdict.rows.append(own.row(f"to compare: {rival.policy}", rival.score))
    purged = own.setup.signals == "purge" or (own.purges and trace.purges)
    verdict.text = _sentence(
        ours, rival.score, f"a {_length(ttl)} TTL" + " with the same purges" * bool(purged)
    )
    if _saving(ours.score, rival.score) < _EVEN and costs.check < costs.fetch and ours.score.checks:
        verdict.text += " With --costs origin-load it aims at fewer origin requests instead."
    if trace.updates_inferred:
        verdict.text += " This rests on updates that were guessed from sizes."
    if rival.score.cost(costs) < (1 - _WORTH_A_SWITCH) * ours.score.cost(costs):
        verdict.text += " That TTL, picked in hindsight, costs less here, so the config names it."
        return rival.policy
    gains = (rival.sections - ours.sections).most_common(_MOST_PATHS)
    if _saving(ours.score, rival.score) >= _EVEN:
        verdict.paths = [Gain(path, ours.sections[path], rival.sections[path]) for path, _ in gains]
    return ours.policy


def _length(ttl: float) -> str:
    exact = f"{ttl:.8g} s"
    return exact if ttl < 1000 else f"{exact} ({duration(ttl)})"


def _saving(ours: Score, theirs: Score) -> float:
    return (theirs.origin_requests - ours.origin_requests) / max(1, theirs.origin_requests)


def _sentence(result: Result, theirs: Score, ttl: str) -> str:
    ours, saving = result.score, _saving(result.score, theirs)
    if abs(saving) < _EVEN:
        load = f"about as many origin requests as {ttl}"
    else:
        load = f"{abs(saving):.0%} {'fewer' if saving > 0 else 'more'} origin requests than {ttl}"
    shares = [share(score.outdated, score.requests) for score in (ours, theirs)]
    if abs(ours.outdated - theirs.outdated) <= 0.1 * max(ours.outdated, theirs.outdated):
        staleness = f"at the same outdated share ({shares[0]})"
    else:
        staleness = f"with {shares[0]} of responses outdated against {shares[1]}"
    text = f"{result.policy} makes {load}, {staleness}."
    fewer_waits = 1 - ours.fetches / max(1, theirs.fetches)
    if fewer_waits > max(saving, 0) + 0.1:
        text += f" Readers wait for the origin {fewer_waits:.0%} less often, since it checks in the background."
    return text
