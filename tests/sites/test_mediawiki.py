from email.utils import parsedate_to_datetime

from .stage import Stage, every_setup
from .visitor import Visitor


async def test_an_old_pages_date_moves_with_the_clock(mediawiki):
    """The trap that the runs on this site are meant to contain."""
    for _ in range(2):
        page = await Visitor(mediawiki, mediawiki.port).get("/wiki/Main_Page")
        date, modified = (parsedate_to_datetime(page[name]) for name in ("Date", "Last-Modified"))
        assert abs((date - modified).total_seconds() - 18000) < 30
        mediawiki.clock.advance(100)


@every_setup
async def test_previews_and_preferences(scene, mediawiki, setup):
    stage = await Stage.open(scene, mediawiki, setup)
    editor = await stage.editor()
    await mediawiki.save(editor, "Article_4", "secret-preview", button="wpPreview")
    for url in ("/wiki/Article_4", "/index.php?title=Article_4&action=submit"):
        await stage.hides(url, "secret-preview")
    await stage.keeps_private(editor, "/wiki/Special:Preferences", "mw-prefs-form")
    await stage.keeps_private(editor, "/api.php?action=query&meta=userinfo&format=json", "Editor")


@every_setup
async def test_an_anonymous_commenter_sees_the_comment(scene, mediawiki, setup):
    stage = await Stage.open(scene, mediawiki, setup)
    title, comment = "Talk:Article_5", f"comment-{setup}"
    await stage.hides(f"/wiki/{title}", comment)
    await mediawiki.save(stage.reader(), title, comment)
    assert comment in (await stage.reader().get(f"/wiki/{title}")).text


async def test_scripts_and_styles_are_shared(scene, mediawiki):
    stage = await Stage.open(scene, mediawiki)
    page = await stage.reader().get(mediawiki.pages[0])
    for url in (
        page.html.select_one("link[rel=stylesheet]")["href"],
        page.html.select_one("script[src]")["src"],
    ):
        assert (await stage.reader().warm(url)).status == 200
