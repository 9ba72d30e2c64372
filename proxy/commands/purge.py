"""`freshcache purge`."""

import asyncio
from typing import Any

import aiohttp
import click

from freshcache.cli.common import URL
from freshcache.errors import InputError


def _admin_url(context: click.Context, parameter: click.Parameter, value: str) -> str:
    return str(URL.convert(value if "://" in value else f"http://{value}", parameter, context))


@click.command()
@click.argument("urls", nargs=-1)
@click.option("--tag", "tags", multiple=True, help="Purge every copy with this tag.")
@click.option("--prefix", "prefixes", multiple=True, help="Purge every URL that starts like this.")
@click.option("--all", "everything", is_flag=True, help="Purge everything.")
@click.option("--soft", is_flag=True, help="Mark copies as stale, and keep them for revalidation.")
@click.option(
    "--admin",
    default="127.0.0.1:8081",
    show_default=True,
    envvar="FRESHCACHE_ADMIN",
    metavar="HOST:PORT",
    callback=_admin_url,
    help="The proxy's admin address.",
)
@click.option("--token", envvar="FRESHCACHE_TOKEN", help="Its token; better set FRESHCACHE_TOKEN.")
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
    receipt = asyncio.run(_post(admin, body, token))
    click.echo(f"Purged {receipt['matched']} {'copy' if receipt['matched'] == 1 else 'copies'}.")
    if not receipt["delivered"]:
        click.echo("The bus is down: other hosts will get this purge when it is back.")


async def _post(admin: str, body: object, token: str | None) -> Any:
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    try:
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=60)) as session:
            response = await session.post(
                f"{admin}/v1/purge", json=body, headers=headers, allow_redirects=False
            )
            answer = await response.json()
    except (aiohttp.ContentTypeError, ValueError):
        answer = None
    except (aiohttp.ClientError, TimeoutError) as error:
        raise InputError(
            f"cannot reach the admin port at {admin}: {error or 'timed out'}"
        ) from None
    if not isinstance(answer, dict) or not answer.keys() & {"matched", "error"}:
        raise InputError(f"{admin} is not a freshcache admin port")
    if "error" in answer:
        raise InputError(f"the purge was refused: {answer['error']}")
    return answer
