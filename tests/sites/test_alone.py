"""WordPress with nothing in front of it but freshcache, which ends TLS."""

import asyncio

from scene import until
from scene.tls import Authority

from .apps.wordpress import WordPress
from .chromium import chromium
from .visitor import Visitor

CONFIG = """
preset = "wordpress"
max_staleness = "5m"
compress = ["br", "gzip"]
max_items = 2
disk = { path = "disk", capacity = "50MB" }
headers.response_set = ["Strict-Transport-Security: max-age=600"]
"""
LOADED = """return performance.getEntries().filter(e => e.responseStatus)
    .map(e => [e.name, e.nextHopProtocol, e.responseStatus])"""


async def test_readers_an_editor_and_a_browser(scene):
    with WordPress("https://site.test") as site:
        authority, scene.clock = Authority(scene.folder), site.clock
        proxy = await scene.proxy(f'origin = "{site.origin}"\n{authority.config()}{CONFIG}')
        site.purge_at(f"https://127.0.0.1:{proxy.port}")
        reader, editor = (Visitor.tracked(site, proxy.port, number) for number in range(2))
        reader.tls = editor.tls = authority.trusting
        await site.log_in(editor)
        for edition in range(2):
            for number, url in enumerate(site.pages[:4]):
                assert site.editor_mark in (await editor.get(url)).text
                page = await reader.warm(url)
                assert f"article{number}edition{edition}" in page.text
                assert site.editor_mark not in page.text and "http://site.test" not in page.text
                assert page["Strict-Transport-Security"] == "max-age=600"
                await site.edit(editor, number)

        def browse():
            with chromium(site, proxy) as browser:
                browser.get(site.url + site.pages[0])
                return browser.page_source, browser.execute_script(LOADED)

        text, loaded = await asyncio.to_thread(browse)
        assert "article0edition2" in text and len(loaded) > 2
        assert {
            (protocol, status) for name, protocol, status in loaded if "favicon" not in name
        } == {("h2", 200)}
        assert await proxy.metric("compressed_total", coding="br")
        await until(lambda: proxy.metric("disk_items"))  # it is counted once a second
