"""`freshcache purge`."""

import click

from .invalidating import admin_options, send


@click.command()
@click.argument("urls", nargs=-1)
@click.option("--tag", "tags", multiple=True, help="Purge every copy with this tag.")
@click.option("--prefix", "prefixes", multiple=True, help="Purge every URL that starts like this.")
@click.option("--all", "everything", is_flag=True, help="Purge everything.")
@click.option("--soft", is_flag=True, help="Mark copies as stale, and keep them for revalidation.")
@admin_options
def purge(
    urls: tuple[str, ...],
    tags: tuple[str, ...],
    prefixes: tuple[str, ...],
    everything: bool,
    soft: bool,
    admin: str,
    token: str | None,
) -> None:
    """Purge URLS from a running proxy. A path alone means every host."""
    if not (urls or tags or prefixes or everything):
        raise click.UsageError("name a URL, or give --tag, --prefix or --all")
    body = {"urls": urls, "tags": tags, "prefixes": ["/"] if everything else prefixes, "soft": soft}
    send("purge", body, admin, token)
