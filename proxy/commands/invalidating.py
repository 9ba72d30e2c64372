"""What `purge` and `notify` share."""

from collections.abc import Callable, Mapping
from typing import Literal

import click

from freshcache.client.admin import DEFAULT_ADDRESS, AdminPort

_TIMEOUT = 60


def admin_options(command: Callable[..., None]) -> Callable[..., None]:
    admin = click.option(
        "--admin",
        default=DEFAULT_ADDRESS,
        show_default=True,
        envvar="FRESHCACHE_ADMIN",
        metavar="HOST:PORT",
        help="The proxy's admin address.",
    )
    token = click.option(
        "--token", envvar="FRESHCACHE_TOKEN", help="Its token; better set FRESHCACHE_TOKEN."
    )
    return admin(token(command))


def send(
    name: Literal["purge", "notify"], body: Mapping[str, object], admin: str, token: str | None
) -> None:
    receipt = AdminPort(admin, token).call(name, body, _TIMEOUT)
    copies = f"{receipt.matched} {'copy' if receipt.matched == 1 else 'copies'}"
    click.echo(f"Purged {copies}." if name == "purge" else f"Notified; {copies} matched.")
    for note in receipt.notes:
        click.echo(f"Note: {note}")
    if not receipt.delivered:
        what = "purge" if name == "purge" else "notification"
        click.echo(f"The bus is down: other hosts will get this {what} when it is back.")
