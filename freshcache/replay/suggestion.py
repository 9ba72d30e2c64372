"""The config that a replay suggests."""

import json
import math
import re
from collections import Counter
from dataclasses import asdict
from itertools import islice

from ..costs import PRESETS, Costs
from .conditions import Conditions
from .source import Source
from .trace import Trace
from .words import setting

_USUAL_CEILING, _LONGEST_CEILING = 300.0, 86400.0
_ROUND = (60, 300, 900, 3600, 6 * 3600, 86400, 7 * 86400)
_LEAST_SIGNS = 0.005
_SIGNS = re.compile(
    r"(?P<wordpress>/wp-(?:content|includes|json)/|/wp-(?:admin/\w|comments-post|cron))"
    r"|(?P<mediawiki>/load\.php\?|/index\.php\?title=|/wiki/Special:)"
    r"|(?P<nextjs>/_next/)|(?P<django>/static/(?:admin|wagtail\w*|rest_framework)/)"
)
_NEEDS = {
    "notify": "the application notifies freshcache of each update",
    "purge": "the application purges each page that changes",
    "version": "each reply has a counter of its updates, in X-Version",
}


def guess_preset(source: Source) -> str:
    """By the paths that were answered near the start of a log. A few may be a scanner's."""
    keys = [key for batch in islice(source.rows.in_order(), 25) for key in batch.keys]
    signs = Counter(found.lastgroup for found in map(_SIGNS.search, keys) if found)
    names = [name for name, count in signs.most_common(1) if count >= _LEAST_SIGNS * len(keys)]
    return str(names[0]) if names else "generic"


def beyond(span: float) -> float:
    """A round ceiling that makes no difference within the span."""
    week = _ROUND[-1]
    return next((each for each in _ROUND if each > span), week * (span // week + 1))


def ceiling(trace: Trace) -> float:
    """For an operator who gave none. Where updates are known, it leaves the policy a free hand."""
    if not trace.updates:
        return _USUAL_CEILING
    return min(
        beyond(trace.end - trace.start), _LONGEST_CEILING if trace.source.is_log else math.inf
    )


def _text(value: str) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _costs(costs: Costs) -> str:
    if names := [name for name, preset in PRESETS.items() if preset == costs]:
        return _text(names[0])
    prices = [f"{name} = {price:g}" for name, price in asdict(costs).items()]
    return "{ " + ", ".join(['preset = "origin-time"'] * costs.timed + prices) + " }"


def as_toml(
    asked: Conditions, policy: str | None, ceiling: float | None, remarks: dict[str, str]
) -> str:
    """What must be added to the operator's config, or to none. `remarks` go by key."""
    lines = ['origin = "http://127.0.0.1:8000"'] * ("origin" in remarks)
    if asked.preset:
        lines.append(f"preset = {_text(asked.preset)}")
    if ceiling is not None:
        lines.append(f"max_staleness = {_text(setting(ceiling))}")
    if policy:
        lines.append(f"policy = {_text(policy)}")
    if asked.costs and (asked.config or asked.costs != Costs()):
        lines.append(f"costs = {_costs(asked.costs)}")
    if asked.capacity and asked.capacity < math.inf:
        megabytes, rest = divmod(asked.capacity, 10**6)
        lines.append(f'capacity = "{asked.capacity}B"' if rest else f'capacity = "{megabytes}MB"')
    if asked.max_items:
        lines.append(f"max_items = {asked.max_items}")
    if asked.caches and asked.caches > 1:
        lines.append(f"# It assumes {asked.caches} such caches, joined by `bus`.")
    if asked.signals in _NEEDS:
        lines.append(f"# It assumes that {_NEEDS[asked.signals]}.")
    remarked = ((line, remarks.get(line.partition(" ")[0])) for line in lines)
    return "".join(f"{line}  # {remark}\n" if remark else line + "\n" for line, remark in remarked)
