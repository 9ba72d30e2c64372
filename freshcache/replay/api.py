"""`replay`, for scripts, notebooks and the command of that name."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import TypeVar, get_args

from ..config import presets
from ..config.schema import DEFAULT_POLICY
from ..costs import Costs, parse_costs
from ..errors import InputError, suggest
from ..plugins import Plugin, load_policy
from ..policy import Policy
from ..units import parse_duration, parse_share, parse_size
from .compare import Comparison
from .conditions import Conditions
from .report import Report
from .trace import Trace
from .verdict import judge
from .virtual import Signals

File = str | os.PathLike[str]
Spec = str | type[Policy]
Value = TypeVar("Value")


def replay(
    *files: File,
    policies: Spec | Sequence[Spec] = (),
    config: File | None = None,
    preset: str | None = None,
    format: str | None = None,
    updates: File | None = None,
    costs: Costs | str | None = None,
    signals: Signals | None = None,
    capacity: int | str | None = None,
    max_items: int | None = None,
    max_staleness: float | str | None = None,
    caches: int | None = None,
    last_modified: bool = True,
    unchanged_time: float | str | None = None,
    warmup: float | str = 0,
    best_ttl: bool = False,
    bound: bool = False,
    verdict: bool = True,
    seed: int = 0,
    progress: Callable[[str, float], None] = lambda job, done: None,
    strict: bool = True,
) -> Report:
    """Show what policies would have cost on these logs or traces.

    The options are those of `freshcache replay`, and a policy may also be a class. `progress` is
    told each job and the share of it that is done. Bad input raises InputError, a ValueError; so
    does a plugin that fails in every decision, unless `strict` is false.
    """
    if not files:
        raise InputError("name at least one log or trace")
    if signals is not None and signals not in get_args(Signals):
        raise InputError(
            f"signals: unknown '{signals}'; {suggest(str(signals), get_args(Signals))}"
        )
    for name, count in ("max_items", max_items), ("caches", caches):
        if count is not None and not (isinstance(count, int) and count > 0):
            raise InputError(f"{name}: must be a whole number above 0, not {count!r}")
    if (unscored := _parsed("warmup", parse_share, warmup) or 0) >= 1:
        raise InputError("--warmup must be below 1, or nothing is scored")
    asked = Conditions(
        None if config is None else Path(config),
        None if preset is None else presets.known(preset),
        _parsed("costs", parse_costs, costs),
        signals,
        _parsed("capacity", parse_size, capacity),
        max_items,
        _parsed("max_staleness", parse_duration, max_staleness),
        caches,
        last_modified,
        _parsed("unchanged_time", parse_share, unchanged_time),
        seed,
    )
    plugins = _plugins([policies] if isinstance(policies, str | type) else policies, asked)
    trace = Trace(
        [os.fspath(file) for file in files],
        None if updates is None else Path(updates),
        lambda done: progress("reading", done),
        format=format,
        site=asked.site,
    )
    with closing(trace):
        if trace.scored_from(unscored) > trace.last_request:
            raise InputError(f"{trace.source.name}: no request is left to score; lower --warmup")
        table = Comparison(trace, asked.setup(trace), unscored, progress, purges=signals is None)
        table.results = [table.run(name, plugin) for name, plugin in plugins]
        if strict and (failure := Report(table, None).failure):
            raise InputError(failure)
        table.add_baselines(best_ttl, bound)
        return Report(table, judge(table, asked, dict(plugins)) if verdict else None)


def _parsed(name: str, parse: Callable[[object], Value], value: object) -> Value | None:
    try:
        return None if value is None else parse(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _plugins(specs: Sequence[Spec], asked: Conditions) -> list[tuple[str, Plugin[Policy]]]:
    if asked.site and not specs:
        return [(asked.site.spec, asked.site.policy)]
    return [
        (spec if isinstance(spec, str) else spec.__name__, load_policy(spec))
        for spec in specs or [DEFAULT_POLICY]
    ]
