"""`freshcache notify`."""

import click

from .invalidating import admin_options, send


@click.command()
@click.argument("urls", nargs=-1)
@click.option("--tag", "tags", multiple=True, help="Every copy with this tag has changed.")
@click.option("--prefix", "prefixes", multiple=True, help="So has every URL that starts like this.")
@click.option(
    "--version",
    type=click.IntRange(0, 10**18 - 1),
    metavar="N",
    help="The count of updates that URLS now send in X-Version.",
)
@admin_options
def notify(
    urls: tuple[str, ...],
    tags: tuple[str, ...],
    prefixes: tuple[str, ...],
    version: int | None,
    admin: str,
    token: str | None,
) -> None:
    """Tell a running proxy that URLS have changed. A path alone means every host.

    With max_staleness the policy decides what follows, and may serve the old response a little
    longer. To be rid of it at once, use `freshcache purge`.
    """
    if not (urls or tags or prefixes):
        raise click.UsageError("name a URL, or give --tag or --prefix")
    if version is not None and not urls:
        raise click.UsageError("--version belongs to a URL; tags and prefixes have none")
    named = urls if version is None else [{"url": url, "version": version} for url in urls]
    send("notify", {"urls": named, "tags": tags, "prefixes": prefixes}, admin, token)
