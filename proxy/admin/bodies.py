"""The JSON bodies of `/v1/purge` and `/v1/notify`."""

import json
from collections.abc import Iterator
from typing import Annotated

from pydantic import Field, StrictBool

from freshcache.errors import InputError
from freshcache.options import Options, validate

from ..cache.events import Event
from ..cache.stars import without_final_star
from ..pacing import paced
from ..rules.urls import parse_url


class _Versioned(Options):
    url: str
    version: Annotated[int, Field(ge=0, lt=10**18, strict=True)] | None = None


class _Notify(Options):
    urls: list[object] = Field(default_factory=list)
    tags: list[str] = Field(default_factory=list)
    prefixes: list[str] = Field(default_factory=list)


class _Purge(_Notify):
    soft: StrictBool = False


async def read_event(body: bytes, notify: bool) -> Event:
    """Raises InputError unless the whole body is valid, so that none is half applied."""
    try:
        data = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the body is not valid JSON: {error}") from None
    if not isinstance(data, dict) or not data.keys() - {"soft"}:
        raise InputError('the body must be a JSON object with any of "urls", "tags" and "prefixes"')
    given = validate(_Notify if notify else _Purge, data)
    soft = isinstance(given, _Purge) and given.soft
    tags = [tag.encode(errors="replace") for tag in given.tags]
    event = Event("notify" if notify else "soft" if soft else "purge", [], [], tags)

    def parse() -> Iterator[None]:
        for number, url in enumerate(given.urls, start=1):
            if isinstance(url, str):
                event.urls.append((*parse_url(url), None))
            elif notify and isinstance(url, dict):
                versioned = validate(_Versioned, url, f"urls[{number}]")
                event.urls.append((*parse_url(versioned.url), versioned.version))
            else:
                raise InputError(f"urls[{number}]: must be a string")
            yield
        for prefix in given.prefixes:
            host, start = parse_url(prefix)
            event.prefixes.append((host, without_final_star(start)))
            yield

    try:
        await paced(parse())
    except ValueError as error:
        raise InputError(str(error)) from None
    return event
