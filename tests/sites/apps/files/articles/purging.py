import os
from pathlib import Path

from wagtail.contrib.frontend_cache.backends import BaseBackend, HTTPBackend


class ListedCaches(BaseBackend):
    """Wagtail's HTTP backend, for caches that start after the site."""

    def purge(self, url):
        for cache in Path(os.environ["SITE_FOLDER"], "caches").read_text().split():
            HTTPBackend({"LOCATION": f"http://{cache}"}).purge(url)
