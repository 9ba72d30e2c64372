"""A replay of the site's own nginx log, against the live proxy with the config that it suggests."""

import asyncio
import random
import re

from freshcache.replay import replay
from freshcache.replay.formats.times import moment

from .apps.site import PROSE
from .apps.wordpress import WordPress
from .traffic import CAMPAIGNS
from .visitor import Visitor

SECONDS, VIEWS_A_SECOND, EDITS_A_SECOND = 3 * 3600, 0.15, 1 / 100
WARM_UP = 0.1
"""In this part of the time the proxy also fetches pages twice, to learn their noise."""


async def browse(site, proxy=None):
    """The same views and edits at the same times, with or without a proxy. Each edit adds a
    sentence, and nothing announces it. Returns what nginx logged meanwhile."""
    rng, editor = random.Random(1), Visitor(site, site.port)
    pages = rng.sample(site.pages, len(site.pages))
    weights = [1 / rank for rank in range(1, len(pages) + 1)]
    await site.log_in(editor)
    texts = [PROSE] * len(site.ids)
    for number, text in zip(site.ids, texts, strict=True):
        await site.save(editor, number, content=text)
    start, logged = site.clock(), site.access_log.stat().st_size
    now = start
    while (now := now + rng.expovariate(VIEWS_A_SECOND + EDITS_A_SECOND)) < start + SECONDS:
        site.clock.advance(max(0, now - site.clock()))
        if proxy:
            async with asyncio.timeout(15):
                await proxy.settle()
        if rng.random() < EDITS_A_SECOND / (VIEWS_A_SECOND + EDITS_A_SECOND):
            number = rng.randrange(len(texts))
            texts[number] = f"Update: {rng.randbytes(30).hex(' ', 3)}. {texts[number]}"
            await site.save(editor, site.ids[number], content=texts[number])
            continue
        url, number = rng.choices(pages, weights)[0], rng.getrandbits(48)
        campaign = "?" + rng.choice(CAMPAIGNS).format(number) if rng.random() < 0.25 else ""
        reader = Visitor.tracked(site, proxy.port if proxy else site.port, number)
        assert (await reader.get(url + campaign)).status == 200
    return site.access_log.read_bytes()[logged:].decode()


async def test_replay_predicts_the_origin_load(scene, record_property):
    site = scene.stack.enter_context(WordPress())
    scene.clock, log, config = site.clock, scene.folder / "nginx.log", scene.folder / "pasted.toml"
    log.write_text(await browse(site))
    config.write_text(re.sub(r"http://[\d.:]+", site.origin, replay(log).config))
    logged = await browse(site, await scene.proxy(config.read_text()))
    times = list(map(moment, re.findall(r'\[(.*)\] "GET \S+ \S+ (?:200|304) ', logged)))
    counts = {
        warmup: (
            replay(log, config=config, warmup=warmup).results[0].score.origin_requests,
            sum(time >= times[0] + warmup * SECONDS for time in times),
        )
        for warmup in (0, WARM_UP)
    }
    record_property("figures", f"origin requests, predicted and live, by warm-up: {counts}")
    predicted, live = counts[WARM_UP]
    assert abs(predicted - live) <= 0.15 * live
