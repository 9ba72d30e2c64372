"""`freshcache check`."""

import random
from pathlib import Path

import click

from ..config.load import Source
from ..engine.core import Engine
from ..errors import InputError
from .common import console, table


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
def check(file: Path) -> None:
    """Check a config file and show its routes."""
    settings = Source(file).load()
    config = settings.config
    files = {"origin_ca": config.origin_ca} | {f"tls.{k}": v for k, v in config.tls or ()}
    for key, path in files.items():
        if path and not path.is_file():
            raise InputError(f"{file}: {key}: there is no file {path}")
    engine = Engine(
        0, random.Random(), lambda entry: None, tracked_keys=1, estimators=settings.estimators
    )
    engine.configure([rules for _, rules in settings.routes], 0)
    rows = [
        (
            rules.name,
            str(route.origin),
            rules.policy.name,
            f"managed, at most {rules.max_staleness:g} s"
            if rules.max_staleness
            else "by the origin",
        )
        for route, rules in settings.routes
    ]
    click.echo(f"{file} is valid.")
    console().print(table(("route", "origin", "policy", "freshness"), rows, numeric=False))
