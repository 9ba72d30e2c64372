"""Option types and output that the commands share."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import click
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..config.values import parse_address, parse_url
from ..costs import parse_costs
from ..errors import InputError
from ..units import parse_duration, parse_size


def parsed_by(parse: Callable[[Any], Any], name: str) -> Any:
    """A click type that reads a value as the config does."""

    def convert(value: Any) -> Any:
        try:
            return parse(value)
        except InputError as error:
            raise click.BadParameter(str(error)) from None

    convert.__name__ = name
    return click.types.FuncParamType(convert)


DURATION = parsed_by(parse_duration, "duration")
SIZE = parsed_by(parse_size, "size")
ADDRESS = parsed_by(parse_address, "host:port")
URL = parsed_by(parse_url, "url")


def costs_option(default: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(
        "--costs",
        type=parsed_by(parse_costs, "preset"),
        default=default,
        show_default=True,
        help="paper, origin-load or balanced; change a price as in paper,stale=0.01.",
    )


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], numeric: bool = True) -> Table:
    """Rows as plain text: nothing in a cell is read as markup or as a terminal escape."""
    result = Table(box=None, header_style="bold", pad_edge=False)
    for index, header in enumerate(headers):
        result.add_column(header, justify="right" if index and numeric else "left", overflow="fold")
    for row in rows:
        result.add_row(*(Text(cell if cell.isprintable() else ascii(cell)) for cell in row))
    return result


def console() -> Console:
    """Standard output, not wrapped to 80 columns when it is a pipe."""
    plain = Console(markup=False, highlight=False)
    return plain if plain.is_terminal else Console(markup=False, highlight=False, width=200)
