"""Chromium, through `freshcache serve` in a process of its own."""

import pytest
from selenium.webdriver.support.wait import WebDriverWait

from scene.processes import serve

from .apps.site import PASSWORD
from .chromium import chromium
from .visitor import Visitor


@pytest.fixture
async def proxy(scene, site):
    flags = "--origin", site.origin, "--preset", site.preset, "--max-staleness", "5m"
    proxy = await serve(scene, *flags, env=site.clock.environment)
    site.purge_at(f"127.0.0.1:{proxy.port}")
    yield proxy
    site.purge_at()


@pytest.fixture
def browser(site, proxy):
    with chromium(site, proxy) as driver:
        yield driver


def find(browser, selector):
    return browser.find_element("css selector", selector)


def wait_for(browser, expression):
    return WebDriverWait(browser, 60).until(
        lambda _: browser.execute_script(f"return {expression}")
    )


@pytest.mark.parametrize("site", ["wordpress"], indirect=True)
async def test_login_preview_and_publishing(site, proxy, browser):
    reader, text = Visitor.tracked(site, proxy.port), "Written in a browser"
    await reader.warm("/")

    browser.get(f"{site.url}/wp-admin/")
    wait_for(browser, "document.activeElement.id == 'user_login'")
    find(browser, "#user_login").send_keys("editor")
    find(browser, "#user_pass").send_keys(PASSWORD + "\n")
    find(browser, "#dashboard-widgets")

    browser.get(f"{site.url}/wp-admin/post-new.php")
    find(browser, ".edit-post-welcome-guide .components-modal__header button").click()
    find(browser, ".editor-post-title__input").send_keys(text)
    find(browser, ".editor-post-save-draft").click()
    find(browser, ".editor-post-saved-state.is-saved")
    preview = wait_for(browser, "wp.data.select('core/editor').getEditedPostPreviewLink()")
    editing = browser.current_window_handle
    browser.switch_to.new_window()
    browser.get(preview)
    assert find(browser, "h1.wp-block-post-title").text == text
    assert text not in (await reader.get(preview)).text

    browser.switch_to.window(editing)
    find(browser, ".editor-post-publish-panel__toggle").click()
    browser.execute_script("arguments[0].click()", find(browser, ".editor-post-publish-button"))
    find(browser, ".post-publish-panel__postpublish")
    page = await reader.get("/")
    assert text in page.text and site.editor_mark not in page.text
    browser.get(site.url)
    assert text in find(browser, "main").text and find(browser, "#wpadminbar").is_displayed()


@pytest.mark.parametrize("site", ["nextjs"], indirect=True)
async def test_navigation_without_a_page_load(site, proxy, browser):
    for _ in ("cold", "warm"):
        browser.execute_cdp_cmd("Network.clearBrowserCache", {})
        browser.get(site.url)
        wait_for(browser, "performance.getEntries().some(entry => entry.name.includes('/1?_rsc='))")
        browser.execute_script("window.samePage = true")
        find(browser, "a[href='/articles/1']").click()
        assert find(browser, "main").text.startswith("article1edition")
        assert browser.execute_script("return window.samePage")
    assert await proxy.metric("requests_total", outcome="hit") > 0
