"""A visitor with a cookie jar, who fills in forms and counts the bytes on the wire."""

import asyncio
import gzip
import json
from dataclasses import dataclass
from functools import cached_property
from urllib.parse import urlencode, urljoin, urlsplit

from bs4 import BeautifulSoup

from scene.client import Client, Response

BROWSER = {
    "User-Agent": "Mozilla/5.0 (X11; Linux x86_64) Firefox/128.0",
    "Accept": "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8",
    "Accept-Encoding": "gzip, deflate",
    "Accept-Language": "en-US,en;q=0.5",
}
ANALYTICS = "_ga", "_gid", "_ga_X1Y2Z3", "_fbp", "_gcl_au", "_hjSessionUser_1", "_pk_id.1.a1b2"


@dataclass
class Page(Response):
    """`body` is as it was on the wire, and `text` is decoded."""

    target: str = ""

    @cached_property
    def text(self):
        assert self["Content-Encoding"] in (None, "gzip")
        return (gzip.decompress(self.body) if self["Content-Encoding"] else self.body).decode()

    @cached_property
    def html(self):
        return BeautifulSoup(self.text, "html.parser")


class Visitor:
    """Reaches `site` through `port`: a proxy's, or the origin's own."""

    def __init__(self, site, port, cookies=()):
        self.site, self.port, self.cookies = site, port, dict(cookies)
        self.headers, self.tls = {}, None

    @classmethod
    def tracked(cls, site, port, number=0):
        """An anonymous reader, with analytics cookies and the application's harmless ones."""
        names = *ANALYTICS, *site.harmless_cookies
        return cls(site, port, dict.fromkeys(names, f"{number:032}"))

    async def request(self, method, url, *headers, body=None, follow=True):
        parts = urlsplit(url)
        assert parts.netloc in ("", self.site.host), url
        target = parts.path + "?" * bool(parts.query) + parts.query
        lines = BROWSER | {"Host": self.site.host} | self.headers
        lines |= dict(header.split(": ", 1) for header in headers)
        if self.cookies:
            lines["Cookie"] = "; ".join(map("=".join, self.cookies.items()))
        async with await Client.open(self.port, ssl=self.tls) as client:
            reply = await client.request(method, target, *map(": ".join, lines.items()), body=body)
        assert reply.complete, target
        page = Page(**vars(reply), target=target)
        for cookie in page.all("Set-Cookie"):
            name, _, value = cookie.partition(";")[0].partition("=")
            self.cookies[name] = value
            if "max-age=0" in cookie.lower() or not value:
                del self.cookies[name]
        if follow and page.status in (301, 302, 303, 307, 308):
            return await self.get(urljoin(target, page["Location"]))
        return page

    async def get(self, url, *headers, follow=True):
        return await self.request("GET", url, *headers, follow=follow)

    async def warm(self, url, *headers):
        """Ask until the reply is a hit. A new cache starts with lifetimes of under a second."""
        for _ in range(20):
            if (page := await self.get(url, *headers)).hit:
                return page
            await asyncio.sleep(0.05)  # a reply is stored a moment after it is delivered
        raise AssertionError(f"{url} is never a hit: {page['Cache-Status']}")

    async def post(self, url, data, *headers):
        body = json.dumps(data).encode()
        return await self.request(
            "POST", url, "Content-Type: application/json", *headers, body=body
        )

    async def submit(self, page, selector, follow=True, **values):
        """Send a form on `page`, with what it holds already and these values."""
        form = page.html.select_one(selector)
        assert form, f"no {selector} on {page.target}, which has status {page.status}"
        fields = {
            field["name"]: field.get("value", field.text)
            for field in form.select("input[name], textarea[name]")
            if field.get("type") not in ("submit", "checkbox", "radio")
        }
        return await self.request(
            "POST",
            urljoin(page.target, form.get("action", "")),
            "Content-Type: application/x-www-form-urlencoded",
            body=urlencode(fields | values).encode(),
            follow=follow,
        )
