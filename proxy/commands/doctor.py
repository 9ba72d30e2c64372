"""`freshcache doctor`."""

import asyncio
import contextlib
import math
import textwrap
from pathlib import Path

import click
import msgspec

from freshcache.cli.common import DURATION
from freshcache.errors import InputError

from ..doctor.address import Page, parse_page
from ..doctor.client import Client
from ..doctor.examination import examine
from ..doctor.verdict import Verdict, judge
from ..net.dialing import client_context

_MARKS = {"ok": "ok", "note": "note", "problem": "PROBLEM"}


@click.command()
@click.argument("url")
@click.option("--json", "as_json", is_flag=True, help="Print the findings as JSON.")
@click.option(
    "--host", metavar="NAME", help="The site's public name, if URL is a server behind it."
)
@click.option(
    "--ca",
    type=click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path),
    help="A PEM file of the authorities to trust, in place of the system's.",
)
@click.option(
    "--timeout", type=DURATION, default="10s", show_default=True, help="For each request."
)
def doctor(url: str, as_json: bool, host: str | None, ca: Path | None, timeout: float) -> None:
    """Say what would be cached of the page at URL, and propose a config.

    It makes at most ten GET requests, one at a time, and only to that server.
    """
    if not 0 < timeout < math.inf:
        raise InputError("--timeout must be above 0, and finite")
    verdict = asyncio.run(_run(parse_page(url, host), ca, timeout))
    click.echo(msgspec.json.format(msgspec.json.encode(verdict)) if as_json else _text(verdict))


async def _run(page: Page, ca: Path | None, timeout: float) -> Verdict:
    async with contextlib.AsyncExitStack() as stack:
        client = Client(client_context(ca), timeout)
        stack.push_async_callback(client.close)
        return judge(await examine(client, page), client.requests, ca)


def _text(verdict: Verdict) -> str:
    def wrapped(label: str, text: str) -> str:
        return textwrap.fill(
            text,
            100,
            initial_indent=f"{label:<24}",
            subsequent_indent=" " * 24,
            break_on_hyphens=False,
        )

    return "\n".join(
        [
            f"{verdict.url}: status {verdict.status}, {verdict.application or 'no known application'}",
            "",
            wrapped("With no config", verdict.by_default.text),
            wrapped("With the config below", verdict.with_config.text),
            "",
            *(wrapped(f"{_MARKS[f.level]:<9}{f.topic}", f.text) for f in verdict.findings),
            "",
            "# Save this as freshcache.toml, then run: freshcache serve --config freshcache.toml",
            verdict.config.rstrip(),
        ]
    )
