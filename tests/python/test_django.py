"""examples/django-news, on real Django behind a real proxy."""

import os
import re
import shutil
import subprocess
import sys

import aiohttp
import pytest

from freshcache.client import AsyncClient
from scene import until
from scene.processes import ROOT, Process, free_port, listening, run

SEED = """
from django.contrib.auth.models import User
from django.core.management import call_command
from news.models import Article
call_command("makemigrations", check=True, dry_run=True)
call_command("migrate")
User.objects.create_superuser("editor", password="sesame")
Article.objects.bulk_create(Article(title=f"Old {n}") for n in (1, 2, 3))
"""
WRITES = """
import contextlib
from django.db import transaction
from news.models import Article
from news.notifying import cache

def told():
    assert cache.flush(20)
    return cache.stats.sent

with contextlib.suppress(KeyError), transaction.atomic():
    Article(pk=1, title="Rolled back").save()
    raise KeyError
assert told() == 0
with transaction.atomic():
    Article(pk=2, title="New 2").save()
    with contextlib.suppress(KeyError), transaction.atomic():
        Article(pk=1, title="Rolled back to a savepoint").save()
        raise KeyError
    assert told() == 0
assert told() >= 2
Article.objects.get(pk=3).delete()  # the exit sends this one
"""


def shell(script):
    return sys.executable, "manage.py", "shell", "-v0", "-c", f"exec({script!r}, {{}})"


@pytest.fixture(scope="module")
def seeded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("django") / "site"
    ignored = shutil.ignore_patterns("*.sqlite3")
    shutil.copytree(ROOT / "examples/django-news", folder, ignore=ignored)
    subprocess.run(shell(SEED), cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture
async def site(scene, seeded):
    """The proxy, with the example behind it in gunicorn's preloaded workers."""
    folder, port = shutil.copytree(seeded, scene.folder / "site"), free_port()
    config = (folder / "freshcache.toml").read_text().replace(":8000", f":{port}")
    proxy = await scene.proxy(config, token="sesame")
    variables = {"FRESHCACHE_ADMIN": proxy.admin_url, "FRESHCACHE_TOKEN": "sesame"}
    proxy.django = {"cwd": folder, "env": os.environ | variables}
    options = "--preload", "--no-control-socket", "--workers", 2, "--bind", f"127.0.0.1:{port}"
    await Process.start(
        scene, sys.executable, "-m", "gunicorn", *options, "news.wsgi", **proxy.django
    )
    await until(lambda: listening(port), 60)
    # Until a site has shown that it notifies, so high a price of staleness means constant checks.
    async with AsyncClient(proxy.admin_url, token="sesame", timeout=20) as cache:
        await cache.notify("http://localhost/earlier")
    return proxy


async def read(proxy, path):
    return await proxy.get(path, "Host: localhost")


async def test_a_commit_notifies_and_a_rollback_does_not(scene, site):
    paths = "/articles/1/", "/articles/2/", "/articles/3/", "/"
    for path in paths:
        assert [(await read(site, path)).hit for _ in range(2)] == [False, True]
    assert await run(scene, *shell(WRITES), **site.django) == (0, "")
    await site.settle()
    one, two, three, front = [await read(site, path) for path in paths]
    assert one.hit and "Old 1" in one.text and "New 2" in two.text and three.status == 404
    assert re.findall(r">(\w+ \d)<", front.text) == ["New 2", "Old 1"]


@pytest.mark.slow
async def test_edits_in_djangos_admin_show_and_succeed_without_the_proxy(scene, site):
    origin = site.service.config.origin
    async with aiohttp.ClientSession(cookie_jar=aiohttp.CookieJar(unsafe=True)) as editor:

        async def post(path, **form):
            page = await (await editor.get(origin + path)).text()
            form["csrfmiddlewaretoken"] = re.search(r'csrfmiddlewaretoken" value="(\w+)', page)[1]
            async with editor.post(origin + path, data=form, allow_redirects=False) as response:
                assert response.status == 302

        async def shows(title):
            await site.settle()
            return title in (await read(site, "/articles/1/")).text

        await post("/admin/login/", username="editor", password="sesame")
        for edit in range(6):
            await read(site, "/articles/1/")
            assert (await read(site, "/articles/1/")).hit
            await post("/admin/news/article/1/change/", title=f"Edit {edit}")
            await until(lambda edit=edit: shows(f"Edit {edit}"))
        await site.stop()
        await post("/admin/news/article/1/change/", title="Saved all the same")
        assert "Saved all the same" in await (await editor.get(origin)).text()
