"""`freshcache check`."""

import random
from pathlib import Path

import click

from ..config import presets
from ..config.load import Source
from ..engine.core import Engine
from ..errors import InputError
from .common import console, table


@click.command()
@click.argument("file", type=click.Path(path_type=Path), required=False)
@click.option("--preset", metavar="NAME", help="Print this preset's keys.")
@click.option("--strict", is_flag=True, help="Fail on a warning too.")
def check(file: Path | None, preset: str | None, strict: bool) -> None:
    """Check a config file, warn of likely mistakes and show its routes; or print a preset."""
    if file is None:
        if preset is None:
            raise click.UsageError("give a config FILE, or --preset NAME")
        click.echo(presets.as_toml(preset))
        return
    settings, flaws = Source(file, {"preset": preset}).read()
    for flaw in flaws:
        if not (flaw.fatal or strict):
            click.echo(f"Warning: {flaw.text}", err=True)
    if errors := [flaw.text for flaw in flaws if flaw.fatal or strict]:
        raise InputError("\n".join(errors))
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
            ", ".join(route.servers),
            rules.policy.name,
            "bypassed"
            if route.bypass
            else f"managed, at most {rules.max_staleness:g} s"
            if rules.max_staleness
            else "by the origin",
        )
        for route, rules in settings.routes
    ]
    but = f", with {len(flaws)} warning{'s' * (len(flaws) > 1)}" if flaws else ""
    click.echo(f"{file} is valid{but}.")
    console().print(table(("route", "origin", "policy", "freshness"), rows, numeric=False))
    for name in dict.fromkeys(route.preset for route, _ in settings.routes if route.preset):
        click.echo(f"\n# The preset {name}. A key that the file sets replaces the preset's.")
        click.echo(presets.as_toml(name))
