"""What holds for the editor of any site."""

import pytest

from scene import until
from scene.processes import serve

from .stage import TUNED, Stage, every_setup
from .traffic import is_outdated
from .visitor import Visitor


@every_setup
@pytest.mark.parametrize("site", ["wordpress", "mediawiki", "wagtail"], indirect=True)
async def test_the_editors_toolbar_stays_private(scene, site, setup):
    stage = await Stage.open(scene, site, setup)
    await stage.keeps_private(await stage.editor(), site.pages[0], site.editor_mark)


async def test_the_editor_sees_a_change_at_once_without_any_purge(scene, site):
    stage = await Stage.open(scene, site, TUNED, purges=False)
    editor, url = await stage.editor(), site.pages[1]
    await stage.reader().warm(url)
    await site.edit(editor, 1)
    assert not is_outdated(site, await editor.get(url))
    await stage.wait(301)
    assert not is_outdated(site, await stage.reader().get(url))


async def test_the_command_line(scene, site):
    flags = "--origin", site.origin, "--preset", site.preset, "--max-staleness", "5m"
    proxy = await serve(scene, *flags, env=site.clock.environment)
    site.purge_at(f"127.0.0.1:{proxy.port}")
    scene.stack.callback(site.purge_at)
    editor, url = Visitor.tracked(site, proxy.port), site.pages[2]

    async def read(number):
        return await Visitor.tracked(site, proxy.port, number).get(f"{url}?utm_source={number}")

    await Visitor.tracked(site, proxy.port).warm(url)
    assert sum([(await read(number)).hit for number in range(20)]) >= 15
    await site.log_in(editor)
    await site.edit(editor, 2)
    page = await editor.get(url)
    assert site.editor_mark in page.text and not is_outdated(site, page)
    page = await read(20)
    assert site.editor_mark not in page.text
    assert not (site.sends_purges and is_outdated(site, page))


async def test_a_health_check_always_reaches_the_origin(scene, site):
    stage = await Stage.open(scene, site)
    before = site.requests().count(("GET", "/healthz"))
    for _ in range(5):
        assert not (await stage.visitor().get("/healthz", follow=False)).hit
        await stage.wait(10)
    await stage.wait(300)
    # nginx writes its log after the reply.
    await until(lambda: site.requests().count(("GET", "/healthz")) >= before + 5)
    assert site.requests().count(("GET", "/healthz")) == before + 5
