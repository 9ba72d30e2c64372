"""`freshcache serve`."""

import asyncio
import logging
from pathlib import Path
from typing import Any

import click
import uvloop

from freshcache.config.load import Source
from freshcache.errors import InputError

from .. import collector, systemd
from ..fleet.supervisor import Supervisor
from ..net.listener import allow_open_files
from ..output import log_from_thread
from ..pacing import Tasks
from ..service import Service, SingleProcess
from .running import reload_signal, stop_signal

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
    "--listen",
    metavar="HOST:PORT",
    help="The proxy's address, or unix:/path.  [default: 127.0.0.1:8080]",
)
@click.option("--admin", metavar="HOST:PORT", help="The admin address.  [default: 127.0.0.1:8081]")
@click.option("--preset", metavar="NAME", help="wordpress, mediawiki, django, nextjs or generic.")
@click.option("--policy", metavar="SPEC", help="name, name:option=value,... or file.py:Class.")
@click.option(
    "--max-staleness",
    metavar="DURATION",
    help="The oldest response to accept. The policy sets lifetimes below it.",
)
@click.option("--capacity", metavar="SIZE", help="Memory for cached responses.  [default: 256MB]")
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
    log_from_thread()
    uvloop.run(_run(Source(config, flags)))


async def _reload(service: Service, asked: asyncio.Event) -> None:
    while True:
        await asked.wait()
        asked.clear()
        try:
            await service.reload()
        except Exception as error:
            if not isinstance(error, InputError):  # that has been logged
                log.exception("internal error")


async def _run(source: Source) -> None:
    with reload_signal() as asked:
        await _serve(source, asked)


async def _serve(source: Source, reload_asked: asyncio.Event) -> None:
    settings, stop, reloads = source.load(), stop_signal(), Tasks()
    service = (Supervisor if settings.config.workers > 1 else SingleProcess)(source, settings)
    async with service:
        systemd.notify("READY")
        reloads.spawn(_reload(service, reload_asked))  # a SIGHUP during the start has waited
        config = service.config
        log.info(
            "caching %s on %s://%s with policy %s; admin on http://%s",
            ", ".join(config.servers),
            "https" if config.tls else "http",
            service.listen,
            settings.routes[-1][1].policy.name,
            service.admin,
        )
        with collector.managed():
            await stop.wait()
        await reloads.cancel()
        systemd.notify("STOPPING")
        log.info("shutting down")
