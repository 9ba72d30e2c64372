"""Chromium for a site behind a proxy."""

import contextlib
import os

from selenium import webdriver

from scene.processes import program


@contextlib.contextmanager
def chromium(site, proxy):
    """It finds the site's name at the proxy, and no other name at all."""
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    options.accept_insecure_certs = True  # the tests' own
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync no-proxy-server window-size=1400,1000"
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.add_argument(
        f"--host-resolver-rules=MAP {site.host} 127.0.0.1:{proxy.port}, MAP * ~NOTFOUND"
    )
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        driver.implicitly_wait(60)
        yield driver
