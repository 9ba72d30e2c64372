import json
import uuid

import pytest

from scene import until

from .apps.wordpress import WordPress
from .stage import Stage, every_setup
from .visitor import Visitor


@pytest.fixture
def secret():
    return f"secret{uuid.uuid4().hex}"


@every_setup
async def test_a_private_post(scene, wordpress, setup, secret):
    stage = await Stage.open(scene, wordpress, setup, purges=False)
    editor = await stage.editor()
    post = await wordpress.save(editor, title="Private", content=secret, status="private")
    for url in ("/feed/", "/", post["link"]):
        await stage.keeps_private(editor, url, secret)


@every_setup
async def test_a_post_behind_a_password(scene, wordpress, setup, secret):
    stage = await Stage.open(scene, wordpress, setup, purges=False)
    editor, insider = await stage.editor(), stage.reader()
    post = await wordpress.save(
        editor, title="Locked", content=secret, status="publish", password="sesame"
    )
    form = await Visitor(wordpress, wordpress.port).get(post["link"])
    await insider.submit(form, ".post-password-form", post_password="sesame", follow=False)
    for url in ("/feed/", post["link"]):
        await stage.keeps_private(insider, url, secret)
    await wordpress.save(editor, post["id"], status="draft")


@every_setup
async def test_a_draft_and_its_publication(scene, wordpress, setup, secret):
    stage = await Stage.open(scene, wordpress, setup)
    editor = await stage.editor()
    post = await wordpress.save(editor, title=secret, content=secret, status="draft")
    for url in ("/?p={id}&preview=true", "/?p={id}", "/wp-admin/edit.php"):
        await stage.keeps_private(editor, url.format(**post), secret)
    api = f"/wp-json/wp/v2/posts/{post['id']}"
    assert secret in (await editor.get(api, f"X-WP-Nonce: {editor.nonce}")).text
    await stage.hides(api, secret)
    await stage.hides("/", secret)

    post = await wordpress.save(editor, post["id"], status="publish")
    for url in ("/", post["link"]):
        assert secret in (await stage.reader().get(url)).text
    await wordpress.save(editor, post["id"], status="draft")


@every_setup
@pytest.mark.parametrize("remembered", [True, False], ids=["cookies", "no-cookies"])
async def test_a_comment_is_its_authors_until_approved(scene, wordpress, setup, remembered, secret):
    stage = await Stage.open(scene, wordpress, setup)
    commenter, url = stage.reader(), "/article-3/"
    fields = {"author": "Commenter", "email": f"{secret}@site.test", "comment": secret}
    fields |= {"wp-comment-cookies-consent": "yes"} if remembered else {}
    page = await commenter.submit(await commenter.get(url), "#commentform", **fields)
    assert secret in page.text
    if remembered:
        await stage.keeps_private(commenter, url, secret)
    await stage.hides(url, secret)

    editor = await stage.editor()
    api, nonce = "/wp-json/wp/v2/comments", f"X-WP-Nonce: {editor.nonce}"
    held = json.loads((await editor.get(f"{api}?status=hold", nonce)).text)
    await editor.post(f"{api}/{held[0]['id']}", {"status": "approved"}, nonce)
    assert secret in (await stage.reader().get(url)).text


@pytest.mark.parametrize("url", ["/wp-cron.php", "/wp-cron.php?doing_wp_cron=1"])
async def test_cron_runs_when_it_is_asked_to_and_never_else(scene, wordpress, url):
    stage = await Stage.open(scene, wordpress)
    before = len(wordpress.requests())
    for _ in range(30):
        assert (await stage.visitor().get(url)).status == 200
        await stage.wait(2)
    for _ in range(20):
        await stage.wait(30)
    await until(lambda: len(wordpress.requests()) >= before + 30)
    assert wordpress.requests()[before:] == [("GET", url)] * 30


async def test_a_site_whose_public_address_is_https(scene):
    site = scene.stack.enter_context(WordPress("https://site.test"))
    config = f'origin = "{site.origin}"\ntrusted_proxies = ["127.0.0.1"]'
    proxy = await scene.proxy(config, preset="wordpress", max_staleness="5m")
    site.purge_at(f"127.0.0.1:{proxy.port}")
    reader, editor = (Visitor.tracked(site, proxy.port) for _ in range(2))
    reader.headers = editor.headers = {"X-Forwarded-Proto": "https"}
    await reader.warm("/article-0/")
    await site.log_in(editor)
    await site.edit(editor, 0)
    assert site.editor_mark in (await editor.get("/article-0/")).text
    page = await reader.get("/article-0/")
    assert "article0edition1" in page.text and "http://site.test" not in page.text
