"""The requests that the doctor makes, in their order."""

import asyncio
from dataclasses import dataclass, field

from freshcache.errors import InputError

from ..advice.names import printable
from ..rules import conditional
from ..rules.forwarding import VIA
from .address import Page
from .client import Answer, Client

PAUSE = 1.1
"""Between renderings, so that a clock printed in whole seconds shows."""
_MOST_REDIRECTS = 3
_REDIRECTS = (301, 302, 303, 307, 308)


@dataclass
class Examination:
    renderings: list[Answer]
    """Up to three plain requests for the page."""
    conditional: Answer | None = None
    proxied: Answer | None = None
    """With `Via`, which stops some servers from compressing."""
    campaign: Answer | None = None
    """With a tracking parameter."""
    with_cookie: Answer | None = None
    """With an analytics cookie."""
    unfollowed: str = ""
    """Why a redirect was not followed."""
    interruption: str = ""
    """Why the later requests were not made."""
    earlier: list[Answer] = field(default_factory=list)
    """The redirects that led to the page."""

    @property
    def first(self) -> Answer:
        return self.renderings[0]


async def examine(client: Client, page: Page, pause: float = PAUSE) -> Examination:
    if page.has_effects:
        raise InputError(
            f"{printable(page.url)} looks as if a request to it does something; name an ordinary page"
        )
    found = await _arrive(client, page)
    if found.first.status < 300 and found.first.body is not None:
        try:
            await _probe(client, found, pause)
        except InputError as error:
            found.interruption = str(error)
    return found


async def _arrive(client: Client, page: Page) -> Examination:
    earlier: list[Answer] = []
    while True:
        answer = await client.get(page)
        location = answer.headers.get(b"location")
        if answer.status not in _REDIRECTS or not location:
            return Examination([answer], earlier=earlier)
        there = page.redirected(location.decode(errors="replace"))
        if there is None:
            why = "that is another host, port or scheme. If it is this site's public name, pass it as --host"
        elif there.has_effects:
            why = "a request to it may do something"
        elif there == page or len(earlier) >= _MOST_REDIRECTS:
            why = "the redirects do not end"
        else:
            earlier.append(answer)
            page = there
            continue
        return Examination([answer], unfollowed=why, earlier=earlier)


async def _probe(client: Client, found: Examination, pause: float) -> None:
    page = found.first.page

    async def get(page: Page, headers: dict[str, str] | None = None) -> Answer:
        answer = await client.get(page, headers)
        if answer.status == 429 or answer.status >= 500:
            raise InputError(f"the origin answered {answer.status}, so it was left alone")
        return answer

    for _ in range(2):
        await asyncio.sleep(pause)
        found.renderings.append(await get(page))
    validators = conditional.validators(found.renderings[-1].headers)
    if asked := {n.decode(): v.decode() for n, v in validators if v.isascii()}:
        found.conditional = await get(page, asked)
    found.proxied = await get(page, {VIA[0].decode(): VIA[1].decode()})
    found.campaign = await get(page.with_param("utm_source=freshcache-doctor"))
    found.with_cookie = await get(page, {"Cookie": "_ga=GA1.1.1.1"})
