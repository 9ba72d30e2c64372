from .stage import Stage, every_setup


@every_setup
async def test_restricted_pages(scene, wagtail, setup):
    stage = await Stage.open(scene, wagtail, setup)
    await stage.keeps_private(await stage.editor(), "/staff/", "secret-for-staff")
    insider = stage.reader()
    await insider.submit(await insider.get("/locked/"), "form", password="sesame")
    await stage.keeps_private(insider, "/locked/", "secret-behind-password")


@every_setup
async def test_a_draft(scene, wagtail, setup):
    stage = await Stage.open(scene, wagtail, setup)
    editor = await stage.editor()
    await wagtail.save(editor, 4, "secret-draft", action="action-save")
    for view in ("view_draft", "edit"):
        await stage.keeps_private(editor, f"/admin/pages/{wagtail.ids[4]}/{view}/", "secret-draft")
    await stage.hides(wagtail.pages[4], "secret-draft")


@every_setup
async def test_a_commenter_alone_gets_the_message(scene, wagtail, setup):
    stage = await Stage.open(scene, wagtail, setup)
    commenter = stage.visitor()
    await stage.reader().get(wagtail.pages[0])
    form = await commenter.get("/contact/")
    await commenter.submit(form, "#comment", comment="secret-comment", follow=False)
    assert "secret-comment" in (await commenter.get(wagtail.pages[0])).text
    await stage.hides(wagtail.pages[0], "secret-comment")


@every_setup
async def test_a_form_still_works_after_it_is_opened_again(scene, wagtail, setup):
    """Django makes a new CSRF cookie for a request without one, which voids the open forms."""
    stage = await Stage.open(scene, wagtail, setup)
    commenter = stage.reader()
    first_tab = await commenter.get("/contact/")
    await commenter.get("/contact/")
    await commenter.get("/contact/?tab=2")
    page = await commenter.submit(first_tab, "#comment", comment="hello")
    assert page.status == 200 and "hello" in page.text
