import sys

from scene.processes import run

PURGE = """
import sys, django
from django.conf import settings
backend = {"BACKEND": "wagtail.contrib.frontend_cache.backends.HTTPBackend", "LOCATION": sys.argv[1]}
settings.configure(WAGTAILFRONTENDCACHE={"freshcache": backend})
django.setup()
from wagtail.contrib.frontend_cache.utils import get_backends
get_backends()["freshcache"].purge("https://site.test/blog/?page=2")
"""


async def test_wagtails_own_backend_purges(scene):
    proxy = await scene.proxy()
    for path in ("/blog/?page=2", "/blog/"):
        await proxy.get(path)
    assert await run(scene, sys.executable, "-c", PURGE, f"http://127.0.0.1:{proxy.port}") == (
        0,
        "",
    )
    assert [(await proxy.get(path)).hit for path in ("/blog/?page=2", "/blog/")] == [False, True]
