"""`freshcache replay`."""

import json
from pathlib import Path
from typing import Any, get_args

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from ..config.schema import DEFAULT_POLICY
from ..costs import parse_costs
from ..errors import InputError
from ..replay import api
from ..replay.virtual import Signals
from ..replay.words import shown
from ..units import parse_share
from .common import DURATION, SIZE, parsed_by

_FILE = click.Path(path_type=Path)
_SHARE = parsed_by(parse_share, "share")


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--format",
    metavar="NAME|TEXT",
    help="The log's format, if it is not detected: a name, nginx's log_format, Apache's LogFormat, "
    "or json:time=FIELD,url=FIELD,...",
)
@click.option("--updates", type=_FILE, metavar="FILE", help="A CSV file of updates: time,key.")
@click.option(
    "--config",
    type=_FILE,
    metavar="FILE",
    help="Follow this config's routes, key rules, policies, estimators and limits.",
)
@click.option("--preset", metavar="NAME", help="Follow an application's key rules, as serve does.")
@click.option(
    "--policy",
    "policies",
    multiple=True,
    metavar="SPEC",
    help=f"A policy to try; repeat it to compare.  [default: {DEFAULT_POLICY}]",
)
@click.option("--max-staleness", type=DURATION, help="A ceiling on every lifetime.")
@click.option(
    "--costs",
    type=parsed_by(parse_costs, "preset"),
    help="paper, origin-load, origin-time or balanced; change a price as in paper,stale=0.01.  "
    "[default: balanced]",
)
@click.option(
    "--signals",
    type=click.Choice(get_args(Signals), case_sensitive=False),
    help="How a policy learns of updates.  [default: validators, and any purges in the log]",
)
@click.option(
    "--last-modified/--no-last-modified",
    default=True,
    help="Whether replies carry Last-Modified; by default they do.",
)
@click.option(
    "--unchanged-time",
    type=_SHARE,
    help="The share of a key's origin time that a 304 takes.  [default: 100%]",
)
@click.option("--capacity", type=SIZE, help="Each cache's size, such as 64MB.")
@click.option("--max-items", type=click.IntRange(1), help="Each cache's size in items.")
@click.option(
    "--caches",
    type=click.IntRange(1, 1000),
    help="Spread the requests over this many caches that overhear each other.",
)
@click.option(
    "--warmup",
    type=_SHARE,
    default="0",
    help="The share of the time span that is run but not scored.",
)
@click.option(
    "--best-ttl",
    is_flag=True,
    help="Add the best fixed TTL in hindsight, with and without stale-while-revalidate.",
)
@click.option("--bound", is_flag=True, help="Add the lower bound of a cache that knows the future.")
@click.option(
    "--verdict/--no-verdict",
    default=True,
    help="Whether to end with a verdict and a config, which takes further runs; by default it does.",
)
@click.option("--seed", default=0, help="Seeds the policies' randomness.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the text.")
@click.option(
    "--report",
    "page",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="FILE.html",
    help="Write a page with the verdict, and plots of origin load against staleness. Implies --best-ttl.",
)
def replay(files: tuple[str, ...], as_json: bool, page: Path | None, **options: Any) -> None:
    """Show what freshcache would have saved on the traffic in FILE.

    FILE is an access log or a CSV trace (time,op,key,size), plain or compressed; - for standard
    input; or generated traffic, as in workload:poisson,seed=1 (also bursts, shifting, scans,
    timetable, grouped, deploys, daily, readers and waves). Rotated logs may come in any order.
    """
    if page:
        _check_page(
            page, [*map(Path, files), *filter(None, map(options.get, ("updates", "config")))]
        )
        options["best_ttl"] = True
    errors = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("reading", total=1)
        report = api.replay(
            *files,
            **options,
            progress=lambda job, done: bar.update(task, description=shown(job), completed=done),
            strict=False,
        )
    click.echo(json.dumps(report.as_dict(), indent=2) if as_json else report)
    for note in report.notes if as_json else ():
        click.echo(f"Note: {shown(note)}.", err=True)
    if page:
        try:
            page.write_text(report.as_html(), encoding="utf-8", errors="replace")
        except OSError as error:
            raise InputError(f"cannot write {page}: {error.strerror}") from None
    if report.failure:
        raise InputError(report.failure)


def _check_page(page: Path, inputs: list[Path]) -> None:
    if not page.parent.is_dir():
        raise InputError(f"--report: there is no folder {page.parent}")
    if page.exists() and any(path.exists() and page.samefile(path) for path in inputs):
        raise InputError(f"--report would overwrite the input {page}")
