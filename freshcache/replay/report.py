"""The outcome of a replay: as text, as data and as a page."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

from . import page
from .compare import Comparison, Result
from .verdict import Verdict
from .words import counted, duration, setting, shown, span


@dataclass(repr=False)
class Report:
    """Print it for the text that `freshcache replay` shows. A notebook shows its page."""

    comparison: Comparison
    verdict: Verdict | None
    GAIN_HEADERS = ("where the gain lies", "origin requests", "with the TTL")

    @property
    def results(self) -> list[Result]:
        """One for each policy, in order."""
        return self.comparison.results

    @property
    def config(self) -> str:
        return self.verdict.config if self.verdict else ""

    @property
    def notes(self) -> list[str]:
        return self.comparison.notes()

    @property
    def failure(self) -> str:
        """Why a plugin gave no valid decision, if one did not."""
        failed = next((result for result in self.results if result.failure), None)
        if failed is None:
            return ""
        return f"every such decision failed, so the figures of {failed.policy} are not its own: {failed.failure}"

    @property
    def name(self) -> str:
        return Path(self.comparison.trace.source.name).name

    @property
    def summary(self) -> list[tuple[str, str]]:
        """What was read and assumed."""
        trace, warmup = self.comparison.trace, self.comparison.warmup
        bypassed = f"; {trace.bypassed:,} of the requests bypass the cache" * bool(trace.bypassed)
        messages = trace.source.messages
        others = f"; {counted(messages, 'other message')} passed over" * bool(messages)
        updates = ", ".join(f"{count:,} from {name}" for name, count in trace.updates.most_common())
        return [
            ("Input", f"{trace.source.name}: {'; '.join(trace.source.formats)}{others}"),
            (
                "Span",
                f"{duration(trace.end - trace.start)}, {span(trace.start, trace.end)}"
                + f"; the first {warmup:.0%} is not scored" * bool(warmup),
            ),
            (
                "Traffic",
                f"{counted(trace.requests, 'request')} for {counted(trace.keys, 'key')}{bypassed}",
            ),
            ("Updates", updates or ("none" if trace.staleness_known else "none found")),
            ("Ceiling", self._ceiling()),
            ("Assumed", "; ".join(self._assumed())),
        ]

    def _ceiling(self) -> str:
        setup = self.comparison.setup
        named = [(f"{route.name}: ", route.max_staleness) for route in setup.routes]
        named = [each for each in named if each[1] != setup.max_staleness]
        named.append(("elsewhere: " * bool(named), setup.max_staleness))
        text = ", ".join(name + (setting(s, " ") if s < math.inf else "none") for name, s in named)
        if self.verdict and self.verdict.max_staleness != setup.max_staleness:
            text += f" (--max-staleness sets one); the verdict assumes {setting(self.verdict.max_staleness, ' ')}"
        return text

    def _assumed(self) -> Iterator[str]:
        trace, setup = self.comparison.trace, self.comparison.setup
        costs = setup.costs
        if trace.source.is_log:
            yield "every reply can be shared"
        if trace.site:
            preset = trace.site.settings.config.preset
            yield f"the rules of {trace.site.file}" if trace.site.file else f"the {preset} preset"
        limits = [f"{setup.capacity / 1e6:,.6g} MB"] * (setup.capacity < math.inf)
        limits += [f"{setup.max_items:,.0f} items"] * (setup.max_items < math.inf)
        room = f"room for {' and '.join(limits)}" if limits else "unlimited room"
        yield room + f" in each of {setup.caches} caches" * (setup.caches > 1)
        purges = trace.purges * self.comparison.purges
        yield f"signals: {setup.signals}" + f", and the log's {counted(purges, 'purge')}" * bool(
            purges
        )
        yield (
            f"costs: fetch {costs.fetch:g}, check {costs.check:g}, update {costs.update:g}, "
            f"stale {costs.stale:g}" + ", paid by the origin second" * costs.timed
        )

    @property
    def rows(self) -> list[Sequence[str]]:
        return self.comparison.rows() + (self.verdict.rows if self.verdict else [])

    @property
    def gains(self) -> list[Sequence[str]]:
        paths = self.verdict.paths if self.verdict else []
        return [(path, f"{ours:,}", f"{theirs:,}") for path, ours, theirs in paths]

    @property
    def config_heading(self) -> str:
        site = self.comparison.trace.site
        if not (site and site.file):
            return "A config to paste into freshcache.toml:"
        return (
            f"Set this at the top of {site.file}:"
            if self.config
            else f"{site.file} needs no change."
        )

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        comparison, trace, setup = self.comparison, self.comparison.trace, self.comparison.setup
        return {
            "results": [result.figures(setup) for result in comparison.results],
            "best_ttl": [result.figures(setup) for result in comparison.best_ttls],
            "lower_bound": comparison.lower_bound,
            "formats": trace.source.formats,
            "start": trace.start,
            "end": trace.end,
            "events": trace.count,
            "requests": trace.requests,
            "bypassed": trace.bypassed,
            "keys": trace.keys,
            "updates": trace.updates.total(),
            "updates_from": dict(trace.updates),
            "updates_inferred": trace.updates_inferred,
            "staleness_known": trace.staleness_known,
            "max_staleness": setup.max_staleness if setup.max_staleness < math.inf else None,
            "unreadable_lines": trace.unreadable,
            "other_lines": trace.source.messages,
            "first_unreadable_line": trace.first_unreadable or None,
            "notes": self.notes,
            "verdict": self.verdict and self.verdict.figures(comparison),
        }

    def as_html(self) -> str:
        """What `--report` writes. It has plots if the replay was given `best_ttl`."""
        return page.render(self)

    def _repr_html_(self) -> str:
        # In a frame, so that the page's styles stay out of the notebook.
        return f'<iframe srcdoc="{escape(self.as_html())}" style="width:100%;height:40rem;border:0"></iframe>'

    def __str__(self) -> str:
        parts = [
            [f"{label:8} {shown(text)}" for label, text in self.summary],
            _columns([self.comparison.headers, *self.rows]),
            [f"Note: {shown(note)}." for note in self.notes],
        ]
        if self.verdict:
            parts += [
                [f"Verdict: {shown(self.verdict.text)}"],
                _columns([self.GAIN_HEADERS, *self.gains]) if self.gains else [],
                [shown(self.config_heading)],
                list(map(shown, self.config.split("\n")[:-1])),
            ]
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    __repr__ = __str__


def _columns(rows: Sequence[Sequence[str]]) -> list[str]:
    cells = [list(map(shown, row)) for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return [
        "  ".join([name.ljust(first), *map(str.rjust, rest, widths)]).rstrip()
        for name, *rest in cells
    ]
