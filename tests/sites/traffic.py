"""Readers and an editor on a site for 25 minutes of its clock, scored by the client."""

import random
import re
from dataclasses import dataclass

from .visitor import Visitor

WARM_UP, MEASURED = 300, 1200
VIEWS_A_SECOND = 2
EDITS_A_SECOND = {"announced": 1 / 120, "unannounced": 1 / 40}
"""The metric assumes that an edit came at a random time between two checks, which is true only
on average. So a run without purges has more edits to average over."""
CAMPAIGNS = "utm_source=news&utm_medium=email&utm_campaign={}", "gclid={}", "fbclid={}"


@dataclass
class Score:
    """Views, hits and origin requests count after the warm-up; the rest is for the whole run."""

    views: int = 0
    hits: int = 0
    origin_requests: int = 0
    all_views: int = 0
    edits: int = 0
    outdated: int = 0
    reported: float = 0

    @property
    def metric_is_true(self):
        return abs(self.reported - self.outdated) <= max(self.outdated / 4, self.all_views / 100)

    def __str__(self):
        return (
            f"{self.hits / self.views:.1%} hits and {self.origin_requests} origin requests "
            f"for {self.views} views; {self.edits} edits; outdated "
            f"{self.outdated / self.all_views:.1%} measured, "
            f"{self.reported / self.all_views:.1%} reported"
        )


def is_outdated(site, page):
    found = re.findall(r"article(\d+)edition(\d+)", page.text)
    assert found or "rticle" not in page.target, page.text
    return any(int(edition) < site.editions[int(number)] for number, edition in found)


async def drive(stage, tracked=True, seed=1):
    """Views and edits come at random times, and the pages' popularity follows Zipf's law.
    Readers who are `tracked` have cookies of their own, and every fourth comes from a campaign."""
    site, rng, score = stage.site, random.Random(seed), Score()
    pages = rng.sample(site.pages, len(site.pages))
    weights = [1 / rank for rank in range(1, len(pages) + 1)]
    editor, now, logged = await stage.editor(), 0, len(site.requests())
    if not stage.purges:  # a form that is sent through the proxy would purge its page
        editor = Visitor(site, site.port)
        await site.log_in(editor)
    edits = random.Random(f"edits {seed}")
    edit_rate = EDITS_A_SECOND["announced" if stage.purges and site.sends_purges else "unannounced"]
    next_edit = edits.expovariate(edit_rate)
    while now < WARM_UP + MEASURED:
        now += (gap := rng.expovariate(VIEWS_A_SECOND))
        await stage.wait(gap)
        if now >= next_edit:
            next_edit += edits.expovariate(edit_rate)
            number, before = edits.randrange(len(site.editions)), len(site.requests())
            await site.edit(editor, number)
            assert not is_outdated(site, await editor.get(site.pages[number]))
            score.edits += 1
            logged += len(site.requests()) - before
        url, number = rng.choices(pages, weights)[0], rng.getrandbits(48)
        campaign = "?" + rng.choice(CAMPAIGNS).format(number) if rng.random() < 0.25 else ""
        page = await (
            stage.reader(number).get(url + campaign) if tracked else stage.visitor().get(url)
        )
        assert page.status == 200 and site.editor_mark not in page.text
        score.all_views += 1
        score.outdated += is_outdated(site, page)
        if now >= WARM_UP:
            if not score.views:
                logged = len(site.requests())
            score.views += 1
            score.hits += page.hit
    score.origin_requests = len(site.requests()) - logged

    # The metric trails: a view is counted when its copy is next checked.
    await stage.wait(301)
    for url in pages:
        await stage.visitor().get(url)
    await stage.wait(1)
    score.reported = await stage.proxy.metric("outdated_responses_total")
    return score
