import json

import pytest

from .stage import TUNED, Stage, every_setup


@pytest.mark.parametrize("setup", ["managed", "preset", TUNED])
async def test_draft_mode(scene, nextjs, setup):
    stage = await Stage.open(scene, nextjs, setup)
    await stage.keeps_private(await stage.editor(), "/articles/0", nextjs.editor_mark)


async def test_a_draft_stays_private_by_default(scene, nextjs):
    stage = await Stage.open(scene, nextjs, "default")
    assert nextjs.editor_mark in (await (await stage.editor()).get("/articles/0")).text
    await stage.hides("/articles/0", nextjs.editor_mark)


@every_setup
async def test_a_page_and_its_navigation_data_are_kept_apart(scene, nextjs, setup):
    stage = await Stage.open(scene, nextjs, setup)
    reader = stage.visitor()
    for ask in (reader.get, reader.warm):
        for url in ("/articles/1", "/articles/2?_rsc=1a2b3"):
            assert (await ask(url, "RSC: 1"))["Content-Type"].startswith("text/x-component")
            assert (await ask(url))["Content-Type"].startswith("text/html")


async def test_the_preset_alone_follows_a_regenerated_page(scene, nextjs):
    stage = await Stage.open(scene, nextjs, "preset")
    old = await stage.reader(1).get("/articles/3")
    await nextjs.edit(await stage.editor(), 3)
    again = await stage.reader(2).get("/articles/3")
    assert again.hit and again.text == old.text
    await stage.wait(61)
    await stage.reader(3).get("/articles/3")  # may be stale: Next.js sends stale-while-revalidate
    await stage.wait(1)
    assert (
        f"article3edition{nextjs.editions[3]} " in (await stage.reader(4).get("/articles/3")).text
    )


@every_setup
async def test_api_routes_and_dynamic_pages_are_personal(scene, nextjs, setup):
    stage = await Stage.open(scene, nextjs, setup)
    for name in ("nobody", "first", "second", "nobody"):
        visitor = stage.visitor({} if name == "nobody" else {"who": name})
        assert json.loads((await visitor.get("/api/me")).text) == {"name": name}
    member = stage.visitor({"next-auth.session-token": "secret-session"})
    await stage.keeps_private(member, "/account", "secret-session")


@pytest.mark.parametrize("setup", ["managed", "preset", TUNED])
async def test_a_static_page_that_middleware_guards(scene, nextjs, setup):
    """Next.js tells shared caches to keep it for a year, so the default config does."""
    stage = await Stage.open(scene, nextjs, setup)
    member = stage.visitor({"next-auth.session-token": "secret-session"})
    await stage.keeps_private(member, "/members", "secret-for-members")
