"""The command line. Each command is found through the `freshcache.commands` entry points."""

from .early import hold_reloads

# isort: split
import logging
from typing import Any, cast

import click

from ..errors import InputError
from ..plugins import installed

_COMMANDS = "freshcache.commands"


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(installed(_COMMANDS))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        point = installed(_COMMANDS).get(cmd_name)
        return cast(click.Command, point.load()) if point else None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        hold_reloads(args)
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="freshcache")
def main() -> None:
    """A caching reverse proxy for content that changes."""
    start_logging()


def start_logging() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("freshcache").setLevel(logging.INFO)
