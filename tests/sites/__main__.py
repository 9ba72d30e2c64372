"""Runs one application for a while: PYTHONPATH=tests python -m sites wordpress --seconds 600"""

import signal
import sys
import time

import click

from .apps.mediawiki import MediaWiki
from .apps.nextjs import NextJs
from .apps.site import PASSWORD
from .apps.wagtail import Wagtail
from .apps.wordpress import WordPress

SITES = {site.preset: site for site in (WordPress, MediaWiki, Wagtail, NextJs)}


@click.command()
@click.argument("name", type=click.Choice(list(SITES)))
@click.option("--url", default="http://127.0.0.1:8080", help="The address that the public uses.")
@click.option("--port", type=int, help="The origin's port on loopback. By default a free one.")
@click.option("--purge", multiple=True, metavar="127.0.0.1:PORT", help="A cache to purge.")
@click.option("--seconds", default=600, type=click.IntRange(1, 86400), help="How long to run.")
def main(name, url, port, purge, seconds):
    """Start the application that the preset NAME is for, in a temporary folder."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with SITES[name](url, port) as site:
        site.purge_at(*purge)
        click.echo(f"origin {site.origin} for {url}; log in as editor with {PASSWORD}")
        click.echo(f"access log {site.access_log}\npages {' '.join(site.pages)}")
        time.sleep(seconds)


main()
