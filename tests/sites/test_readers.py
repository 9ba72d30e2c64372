"""What readers gain: hits, small pages, and a true count of the outdated ones."""

import pytest

from .stage import Stage, every_setup
from .traffic import drive
from .visitor import Visitor

NOISE = 32
"""The bytes by which two compressed renderings of one page may differ."""


async def test_a_preset_and_a_limit_on_staleness_are_enough(scene, site, record_property):
    score = await drive(await Stage.open(scene, site))
    record_property("figures", score)
    assert score.hits >= 0.95 * score.views
    assert score.metric_is_true
    if site.sends_purges:
        assert score.outdated == 0


@pytest.mark.parametrize("site", ["mediawiki", "wagtail"], indirect=True)
async def test_the_outdated_metric_is_true_without_purges(scene, site, record_property):
    score = await drive(await Stage.open(scene, site, purges=False))
    record_property("figures", score)
    assert score.outdated > 0
    assert score.metric_is_true


@pytest.mark.parametrize("purges", [True, False], ids=["purges", "no-purges"])
async def test_wordpress_needs_no_preset_for_readers_without_cookies(
    scene, wordpress, purges, record_property
):
    stage = await Stage.open(scene, wordpress, "managed", purges)
    noise = {
        (await stage.reader().get("/article-0/")).html.select_one("#ak_js_1")["value"]
        for _ in range(5)
    }
    assert len(noise) > 1, "Akismet writes a random number into each page"
    score = await drive(stage, tracked=False)
    record_property("figures", score)
    assert score.hits >= 0.85 * score.views
    assert score.metric_is_true


@every_setup
async def test_no_page_is_larger_than_from_the_origin(scene, site, setup, record_property):
    stage = await Stage.open(scene, site, setup)
    sizes = {}
    for who, visitor in ("reader", stage.visitor()), ("editor", await stage.editor()):
        for url in (site.pages[0], *site.pages[len(site.editions) :], "/no-such-page/"):
            direct = await Visitor(site, site.port, visitor.cookies).get(url)
            for _ in ("cold", "warm"):
                page = await visitor.get(url)
                assert page.status == direct.status
                sizes[who, url] = len(direct.body), len(page.body)
                assert len(page.body) <= len(direct.body) + NOISE, (who, url, page["Cache-Status"])
    if setup == "preset+managed":
        record_property(
            "figures", f"an article's bytes, direct and proxied: {sizes['reader', site.pages[0]]}"
        )


async def test_a_client_without_gzip_shares_the_copy(scene, site):
    stage = await Stage.open(scene, site)
    await stage.reader().get(site.pages[0])
    await stage.wait(60)
    first = await stage.reader().warm(site.pages[0])
    plain = await stage.reader().get(site.pages[0], "Accept-Encoding: identity")
    assert (first["Content-Encoding"], plain["Content-Encoding"]) == ("gzip", None)
    assert plain.hit and plain.text == first.text
