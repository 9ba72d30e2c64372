"""`freshcache origin`."""

import logging
from collections.abc import Callable
from typing import Any, get_args

import click
import uvloop

from freshcache.cli.common import ADDRESS, DURATION, URL
from freshcache.config.values import Address
from freshcache.errors import InputError
from freshcache.options import validate
from freshcache.replay.workload import Workload

from ..mock.effort import Effort, Pace
from ..mock.origin import MockOrigin
from ..mock.quirks import NoiseKind, Quirks
from .running import stop_signal

log = logging.getLogger("freshcache")
_TEN_YEARS = 3.2e8
_UPDATES = ("poisson", "bursts", "timetable", "grouped", "deploys", "daily", "readers")
_ONLY_FOR = {
    "groups": "grouped",
    "deploy_every": "deploys",
    "readers": "readers",
    "fade": "readers",
}
_USUAL_RATES = {"slowest": "0.001/s", "fastest": "1/s"}
_USUAL_DEPLOY_GAP = 900.0


def _choice(
    flag: str, field: str, help: str
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """An option for a field of `Quirks` that takes one of a few words."""
    known = Quirks.model_fields[field]
    words = click.Choice(get_args(known.annotation))
    return click.option(flag, field, type=words, default=known.default, help=help)


def _workload(updates: str, flags: dict[str, Any]) -> Workload:
    """What the flags leave open is as in `replay`'s workload of that name."""
    given = {name: value for name, value in flags.items() if value is not None}
    for name, kind in _ONLY_FOR.items():
        if name in given and updates != kind:
            raise InputError(f"--{name.replace('_', '-')} needs --updates {kind}")
    shape: dict[str, Any] = {"name": updates, "duration": _TEN_YEARS}
    if updates in ("poisson", "bursts"):
        shape |= _USUAL_RATES
    elif updates == "deploys":
        gap = given.pop("deploy_every", _USUAL_DEPLOY_GAP)
        if not 1 <= gap <= _TEN_YEARS:
            raise InputError("--deploy-every must be from 1 second to 10 years")
        shape["shifts"] = round(_TEN_YEARS / gap)
    elif "readers" in given:
        shape["rate"] = given.pop("readers")
    return validate(Workload, shape | given)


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
@click.option(
    "--updates",
    type=click.Choice(_UPDATES),
    default="poisson",
    help="When objects change, as in the replay workload of that name.",
)
@click.option("--slowest", help="The lowest update rate; for poisson and bursts 0.001/s.")
@click.option("--fastest", help="The highest, for those 1/s; rates are log-uniform in between.")
@click.option("--bursts", is_flag=True, help="Short for --updates bursts.")
@click.option("--groups", type=int, help="For grouped: how many sets of objects change together.")
@click.option("--deploy-every", type=DURATION, help="For deploys: the mean gap, 15m if not given.")
@click.option("--readers", metavar="RATE", help="For readers: made-up ones, of whom a tenth write.")
@click.option("--fade", type=DURATION, help="For readers: how long interest in an object lasts.")
@click.option("--latency", type=DURATION, default="0", help="How long each reply takes at least.")
@click.option(
    "--origin-time", type=DURATION, default="0", help="The median of each object's own time on top."
)
@click.option("--spread", default=1.5, help="The sigma of those times, which are log-normal.")
@click.option("--unchanged-time", default="100%", help="The part of its time that a 304 takes.")
@click.option("--slows-beyond", type=int, help="Replies at once beyond which those times stretch.")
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
    updates: str,
    bursts: bool,
    latency: float,
    max_age: float,
    version_header: str,
    **shape: Any,
) -> None:
    """Run a mock origin whose objects, /objects/0 and up, change at different rates."""
    quirks = validate(Quirks, {name: shape.pop(name) for name in Quirks.model_fields})
    pace = validate(Pace, {name: shape.pop(name) for name in Pace.model_fields})
    if bursts and updates not in ("poisson", "bursts"):
        raise InputError(f"--bursts and --updates {updates} exclude each other")
    workload = _workload("bursts" if bursts else updates, shape)
    if pace != Pace() and not workload.origin_time:
        raise InputError("--unchanged-time and --slows-beyond need --origin-time")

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
            effort=Effort(workload, pace),
        )
        mock.admins, mock.caches = admins, dict.fromkeys(caches)
        async with mock:
            log.info(
                "serving %d objects on http://%s/objects/0 and up", workload.keys, mock.address
            )
            await stop.wait()

    uvloop.run(run())
