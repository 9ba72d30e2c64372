"""`freshcache replay`."""

import json
from contextlib import closing
from pathlib import Path
from typing import Any, get_args

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from ..config.schema import DEFAULT_POLICY
from ..errors import InputError
from ..plugins import load_policy
from ..replay.compare import Comparison
from ..replay.report import render
from ..replay.trace import Trace
from ..replay.virtual import Setup, Signals
from ..units import parse_share
from .common import DURATION, SIZE, console, costs_option, parsed_by, table


@click.command()
@click.argument("trace")
@click.option(
    "--policy",
    "policies",
    multiple=True,
    metavar="SPEC",
    help=f"A policy to try; repeat it to compare.  [default: {DEFAULT_POLICY}]",
)
@costs_option("balanced")
@click.option(
    "--signals",
    type=click.Choice(get_args(Signals), case_sensitive=False),
    default="validators",
    show_default=True,
    help="How a policy learns of updates.",
)
@click.option(
    "--last-modified/--no-last-modified",
    default=True,
    help="Whether replies carry Last-Modified; by default they do.",
)
@click.option(
    "--unchanged-time",
    type=parsed_by(parse_share, "share"),
    help="The share of a key's origin time that a 304 takes.  [default: 100%]",
)
@click.option("--capacity", type=SIZE, help="Each cache's size, such as 64MB.")
@click.option("--max-items", type=click.IntRange(1), help="Each cache's size in items.")
@click.option("--max-staleness", type=DURATION, help="A ceiling on every lifetime.")
@click.option(
    "--caches",
    type=click.IntRange(1, 1000),
    default=1,
    help="Spread the requests over this many caches that overhear each other.",
)
@click.option(
    "--warmup",
    type=parsed_by(parse_share, "share"),
    default="0",
    help="The share of the time span that is run but not scored.",
)
@click.option(
    "--updates",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A CSV file of updates: time,key.",
)
@click.option(
    "--best-ttl",
    is_flag=True,
    help="Add the best fixed TTL in hindsight, with and without stale-while-revalidate.",
)
@click.option("--bound", is_flag=True, help="Add the lower bound of a cache that knows the future.")
@click.option("--seed", default=0, help="Seeds the policies' randomness.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option(
    "--report",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="FILE.html",
    help="Write a page that plots origin load against staleness. Implies --best-ttl.",
)
def replay(
    trace: str,
    policies: tuple[str, ...],
    warmup: float,
    updates: Path | None,
    best_ttl: bool,
    bound: bool,
    as_json: bool,
    report: Path | None,
    **conditions: Any,
) -> None:
    """Show what policies would have cost on TRACE.

    TRACE is a CSV trace (time,op,key,size) or an access log, plain or gzipped; or generated
    traffic, as in workload:poisson,seed=1 (also bursts, shifting, scans, timetable, grouped,
    deploys, daily, readers and waves).
    """
    if warmup >= 1:
        raise InputError("--warmup must be below 1, or nothing is scored")
    if report:
        _check_report(report, [Path(trace), *filter(None, [updates])])
    plugins = [(spec, load_policy(spec)) for spec in policies or [DEFAULT_POLICY]]
    setup = Setup(**{name: value for name, value in conditions.items() if value is not None})
    errors = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("reading", total=1)
        with closing(
            Trace(trace, updates, lambda done: bar.update(task, completed=done))
        ) as events:
            comparison = Comparison(
                events,
                setup,
                warmup,
                lambda job, done: bar.update(task, description=job, completed=done),
            )
            comparison.results = [comparison.run(spec, plugin) for spec, plugin in plugins]
            if best_ttl or report or bound:
                comparison.add_baselines(best_ttl or report is not None, bound)
    if as_json:
        click.echo(json.dumps(_as_json(comparison), indent=2))
    else:
        console().print(table(comparison.headers, comparison.rows()))
    for note in comparison.notes():
        click.echo(f"Note: {note}.", err=as_json)
    if report:
        try:
            report.write_text(
                render(comparison, Path(trace).name), encoding="utf-8", errors="replace"
            )
        except OSError as error:
            raise InputError(f"cannot write {report}: {error.strerror}") from None


def _check_report(report: Path, inputs: list[Path]) -> None:
    if not report.parent.is_dir():
        raise InputError(f"--report: there is no folder {report.parent}")
    if report.exists() and any(path.exists() and report.samefile(path) for path in inputs):
        raise InputError(f"--report would overwrite the input {report}")


def _as_json(comparison: Comparison) -> dict[str, Any]:
    trace = comparison.trace
    return {
        "results": [result.figures(comparison.setup) for result in comparison.results],
        "best_ttl": [result.figures(comparison.setup) for result in comparison.best_ttls],
        "lower_bound": comparison.lower_bound,
        "events": trace.count,
        "unreadable_lines": trace.unreadable,
        "first_unreadable_line": trace.first_unreadable or None,
        "updates_inferred": trace.updates_inferred,
        "notes": comparison.notes(),
    }
