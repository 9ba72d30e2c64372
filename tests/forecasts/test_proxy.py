"""Forecasts through the real proxy, as its clients and its operator see them."""

import shutil
from email.utils import formatdate
from pathlib import Path

import pytest

from freshcache.outlook import DAY
from scene import reply

MANAGED = 'max_staleness = "1h"\ncosts = "origin-load"\n'


class Site:
    """Pages with true validators and nothing else, behind a proxy."""

    @classmethod
    async def open(cls, scene):
        self = cls()
        scene.clock.now = scene.clock.now // DAY * DAY + 9 * 3600  # 09:00 UTC
        self.scene, self.modified, self.installed = scene, {}, scene.clock.now - DAY
        scene.origin.answer = self.answer
        self.proxy = await scene.proxy(MANAGED)
        return self

    def content(self, path):
        return f"{path} edition {'abcdefghijklmnopqrstuvwxyz'[len(self.modified.get(path, ()))]}"

    def answer(self, seen):
        dates = [self.installed, *self.modified.get(seen.target, ())]
        headers = (
            f"Date: {formatdate(self.scene.clock.now, usegmt=True)}",
            f"Last-Modified: {formatdate(dates[-1], usegmt=True)}",
            f'ETag: "{len(dates)}"',
        )
        if seen["If-None-Match"] == f'"{len(dates)}"':
            return reply("", *headers, status=304)
        return reply(self.content(seen.target), *headers)

    def change(self, paths):
        for path in paths:
            self.modified.setdefault(path, []).append(self.scene.clock.now)

    async def browse(self, paths, seconds, pause):
        for number in range(round(seconds / pause)):
            self.scene.clock.advance(pause)
            await self.proxy.settle()
            await self.proxy.get(paths[number % len(paths)])


async def test_explain_says_a_timetable_and_the_copy_lasts_until_it_is_due(scene):
    site = await Site.open(scene)
    for _ in range(18):
        site.change(["/"])
        await site.browse(["/"], 300, 20)
    site.change(["/"])
    await site.browse(["/"], 40, 20)
    report = await site.proxy.explain("/")
    assert report["forecast"] == "changes about every 5 minutes; next at 10:35 UTC"
    asked = scene.origin.count
    await site.browse(["/"], 240, 20)
    assert scene.origin.count == asked
    scene.clock.advance(20)
    site.change(["/"])
    scene.clock.advance(5)
    assert (await site.proxy.get()).text == site.content("/")


@pytest.mark.parametrize("changed", [True, False])
async def test_a_change_found_in_a_group_expires_the_others(scene, changed):
    site = await Site.open(scene)
    news, sport = ([f"/{part}/{number}" for number in range(5)] for part in ("news", "sport"))
    for gap in (170, 420, 260, 610, 130, 350, 510, 220):
        for group, share in ((news, 0.4), (sport, 0.6)):
            site.change(group)
            await site.browse(news + sport, 100 + share * gap, 6)
    assert "together with 4 other pages" in (await site.proxy.explain(news[1]))["forecast"]
    site.change(news * changed)
    scene.clock.advance(200)
    for path in (news[0], sport[0]):
        assert not (await site.proxy.get(path)).hit
    for path in news[1:] + sport[1:]:
        response = await site.proxy.get(path)
        assert response.text == site.content(path)
        assert response.hit == (path in sport or not changed)


@pytest.mark.parametrize("deployed", [True, False])
async def test_a_deploy_found_on_a_few_pages_expires_the_rest(scene, deployed):
    site, pages = await Site.open(scene), [f"/{number}" for number in range(16)]
    early, late = pages[:6], pages[6:]
    for _ in range(8):  # the route has to have shown that its pages seldom change
        await site.browse(pages, 16, 1)
        scene.clock.advance(3600)
    await site.browse(early, 6, 1)
    scene.clock.advance(3500)
    await site.browse(late, 60, 1)
    site.change(pages * deployed)
    scene.clock.advance(60)
    assert (await site.proxy.get(late[0])).hit
    await site.browse(early, 6, 1)  # they have reached max_staleness
    await site.proxy.worker.housekeep()  # it runs once a second
    for path in late:
        response = await site.proxy.get(path)
        assert (response.text, response.hit) == (site.content(path), not deployed)


async def test_rates_from_format_1_carry_over_to_the_default_estimator(scene):
    """The sample's page was seen to have gone a day without a change."""
    scene.clock.now, reports = 1_800_000_100.0, []
    for folder, estimator in (("default", ""), ("old", '[estimators]\nupdate = "pooled"')):
        (scene.folder / folder).mkdir()
        sample = Path(__file__).parents[1] / "state/format-1.sqlite"
        shutil.copy(sample, scene.folder / folder / "state.sqlite")
        proxy = await scene.proxy(f'state_dir = "{folder}"\n{estimator}')
        reports.append(await proxy.explain("http://site.test/page?a=1"))
    default, old = reports
    assert default["update_rate"] == old["update_rate"] == pytest.approx(1.5 / DAY, rel=0.01)
    assert (
        default["request_rate"] == pytest.approx(old["request_rate"]) == pytest.approx(1, rel=0.3)
    )
    assert default["forecast"] == old["forecast"] == "changes about every 16 hours"
