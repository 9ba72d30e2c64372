"""`freshcache origin`."""

import logging
from typing import Any

import click
import uvloop

from freshcache.cli.common import ADDRESS, DURATION, URL
from freshcache.config.values import Address
from freshcache.options import validate
from freshcache.replay.workload import Workload

from ..mock.origin import MockOrigin
from .running import stop_signal

log = logging.getLogger("freshcache")
_TEN_YEARS = 3.2e8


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
@click.option("--seed", default=0, help="The same seed gives the same updates.")
def origin(
    listen: Address,
    admins: tuple[str, ...],
    token: str | None,
    bursts: bool,
    latency: float,
    max_age: float,
    version_header: str,
    **shape: Any,
) -> None:
    """Run a mock origin whose objects, /objects/0 and up, change at different rates."""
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
        )
        mock.admins = admins
        async with mock:
            log.info(
                "serving %d objects on http://%s/objects/0 and up", workload.keys, mock.address
            )
            await stop.wait()

    uvloop.run(run())
