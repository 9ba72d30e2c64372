"""`freshcache serve`."""

import asyncio
import contextlib
import logging
import signal
from pathlib import Path
from typing import Any

import click
import uvloop

from freshcache.config.load import Source
from freshcache.errors import InputError

from .. import collector
from ..fleet.supervisor import Supervisor
from ..net.listener import allow_open_files
from ..pacing import Tasks
from ..service import Service, SingleProcess
from .running import stop_signal

log = logging.getLogger("freshcache")


@click.command()
@click.option(
    "--config",
    type=click.Path(path_type=Path),
    envvar="FRESHCACHE_CONFIG",
    metavar="FILE",
    help="A TOML config file.",
)
@click.option("--origin", metavar="URL", help="The server to cache.")
@click.option(
    "--listen", metavar="HOST:PORT", help="The proxy's address.  [default: 127.0.0.1:8080]"
)
@click.option("--admin", metavar="HOST:PORT", help="The admin address.  [default: 127.0.0.1:8081]")
@click.option("--preset", metavar="NAME", help="wordpress, mediawiki, django, nextjs or generic.")
@click.option("--policy", metavar="SPEC", help="name, name:option=value,... or file.py:Class.")
@click.option(
    "--max-staleness", metavar="DURATION", help="Let the policy set lifetimes, up to this."
)
@click.option(
    "--workers", type=int, metavar="N", help="Processes that share the port.  [default: 1]"
)
@click.option("--bus", metavar="URL", help="A Redis or Valkey URL that joins this host to others.")
@click.option(
    "--state-dir", metavar="DIR", help="Keep copies and learned rates here across restarts."
)
def serve(config: Path | None, **flags: Any) -> None:
    """Run the proxy. Flags beat FRESHCACHE_* variables, which beat the config file."""
    allow_open_files()
    uvloop.run(_run(Source(config, flags)))


async def _reload(service: Service) -> None:
    with contextlib.suppress(InputError):  # it has been logged
        await service.reload()


async def _run(source: Source) -> None:
    settings, stop, reloads = source.load(), stop_signal(), Tasks()
    service = (Supervisor if settings.config.workers > 1 else SingleProcess)(source, settings)
    asyncio.get_running_loop().add_signal_handler(
        signal.SIGHUP, lambda: reloads.spawn(_reload(service))
    )
    async with service:
        config = service.config
        log.info(
            "caching %s on %s://%s with policy %s; admin on http://%s",
            config.origin,
            "https" if config.tls else "http",
            service.listen,
            settings.routes[-1][1].policy.name,
            service.admin,
        )
        with collector.managed():
            await stop.wait()
        log.info("shutting down")
