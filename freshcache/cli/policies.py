"""`freshcache policies`."""

import inspect

import click

from ..blame import explain
from ..plugins import POLICIES, installed


@click.command()
def policies() -> None:
    """List the installed policies and their options."""
    for name, point in installed(POLICIES).items():
        click.secho(name, bold=True)
        try:
            cls = point.load()
            fields = cls.Options.model_fields
        except Exception as error:
            click.echo(f"  failed to load{explain(error)}")
            continue
        click.echo("  " + (inspect.getdoc(cls) or "").partition("\n")[0])
        for option, field in fields.items():
            default = "required" if field.is_required() else field.default
            click.echo(
                f"    {option} ({'unset' if default is None else default}): {field.description or ''}"
            )
