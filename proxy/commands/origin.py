"""`freshcache origin`."""

import logging
from collections.abc import Callable
from typing import Any, get_args

import click
import uvloop

from freshcache.cli.common import ADDRESS, DURATION, URL
from freshcache.config.values import Address
from freshcache.options import validate
from freshcache.replay.workload import Workload

from ..mock.origin import MockOrigin
from ..mock.quirks import NoiseKind, Quirks
from .running import stop_signal

log = logging.getLogger("freshcache")
_TEN_YEARS = 3.2e8


def _choice(
    flag: str, field: str, help: str
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """An option for a field of `Quirks` that takes one of a few words."""
    known = Quirks.model_fields[field]
    words = click.Choice(get_args(known.annotation))
    return click.option(flag, field, type=words, default=known.default, help=help)


@click.command(context_settings={"show_default": True})
@click.option("--listen", type=ADDRESS, default="127.0.0.1:9000", help="Its address.")
@click.option(
    "--notify",
    "admins",
    type=URL,
    multiple=True,
    metavar="ADMIN_URL",
    help="A proxy's admin URL to report updates to.",
)
@click.option(
    "--purge",
    "caches",
    type=URL,
    multiple=True,
    metavar="PROXY_URL",
    help="A proxy to send PURGE to after each update.",
)
@_choice("--purge-by", "purge_by", "How a PURGE names an object.")
@click.option("--token", envvar="FRESHCACHE_TOKEN", help="That proxy's token.")
@click.option("--objects", "keys", default=1000, help="How many objects there are.")
@click.option("--size", default="1kB", help="The size of each.")
@click.option("--slowest", default="0.001/s", help="The lowest update rate.")
@click.option("--fastest", default="1/s", help="The highest; rates are log-uniform in between.")
@click.option("--bursts", is_flag=True, help="Update in bursts, not at Poisson times.")
@click.option("--latency", type=DURATION, default="0", help="How long each reply takes.")
@click.option("--max-age", type=DURATION, default="60s", help="The lifetime that replies state.")
@click.option(
    "--version-header", default="X-Version", help="The header for the version; empty for none."
)
@click.option(
    "--noise",
    type=click.Choice(get_args(NoiseKind)),
    multiple=True,
    help="Something that differs between renderings; repeat it for more.",
)
@_choice("--format", "format", "The objects' format.")
@_choice("--etag", "etag", "What the ETag is made from; a hash includes the noise.")
@_choice("--last-modified", "last_modified", "A moving date is never more than a minute ago.")
@click.option("--backends", default=1, help="Servers, each with its own ETag and Last-Modified.")
@_choice("--version-kind", "version", "What the version header holds.")
@click.option("--negotiates", is_flag=True, help="Obey Accept: application/json, without Vary.")
@_choice("--gzip", "gzip", "When to compress; direct means not for a request with Via.")
@click.option("--seed", default=0, help="The same seed gives the same updates.")
def origin(
    listen: Address,
    admins: tuple[str, ...],
    caches: tuple[str, ...],
    token: str | None,
    bursts: bool,
    latency: float,
    max_age: float,
    version_header: str,
    **shape: Any,
) -> None:
    """Run a mock origin whose objects, /objects/0 and up, change at different rates."""
    quirks = validate(Quirks, {name: shape.pop(name) for name in Quirks.model_fields})
    workload = validate(
        Workload, shape | {"name": "bursts" if bursts else "poisson", "duration": _TEN_YEARS}
    )

    async def run() -> None:
        stop = stop_signal()
        mock = MockOrigin(
            workload,
            listen,
            latency=latency,
            max_age=max_age,
            version_header=version_header,
            token=token,
            quirks=quirks,
        )
        mock.admins, mock.caches = admins, dict.fromkeys(caches)
        async with mock:
            log.info(
                "serving %d objects on http://%s/objects/0 and up", workload.keys, mock.address
            )
            await stop.wait()

    uvloop.run(run())
