"""The `[headers]` table. The docstrings are the text of the configuration reference."""

import re
from functools import partial
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from ..errors import InputError
from ..options import Options
from .values import HeaderName, Listed

_VALUE = re.compile(r"[\t -~\x80-\U0010ffff]{0,8192}")
_FRAMING = dict.fromkeys(
    [
        "connection",
        "keep-alive",
        "te",
        "trailer",
        "transfer-encoding",
        "upgrade",
        "content-length",
        "content-encoding",
        "content-range",
        "expect",
    ],
    "freshcache frames each message itself",
)
_OF_REQUESTS = _FRAMING | {
    "host": "use origin_host",
    "cookie": "it decides what may be shared; use key.ignore_cookies",
    "authorization": "it decides what may be shared",
    **dict.fromkeys(
        [
            "range",
            "if-range",
            "if-match",
            "if-none-match",
            "if-modified-since",
            "if-unmodified-since",
        ],
        "it would change which response is stored",
    ),
}
_OF_RESPONSES = _FRAMING | {
    "set-cookie": "it decides what may be shared; use key.drop_set_cookies",
    "vary": "it keeps browsers and other caches from mixing up responses",
    **dict.fromkeys(
        ["cache-control", "cdn-cache-control", "surrogate-control", "expires", "pragma", "age"],
        "other caches could then share a personal response; use browser_cache_control",
    ),
}


def _name(refused: dict[str, str], name: str) -> str:
    lower = name.lower().replace("_", "-")
    if why := refused.get("cache-control" if lower.endswith("-cache-control") else lower):
        raise InputError(f"no rule may change {name}: {why}")
    return name


def _value(value: str) -> str:
    if not _VALUE.fullmatch(value):
        raise InputError("a header's value is one line of at most 8,192 characters")
    return value.strip()


def _line(refused: dict[str, str], line: str) -> str:
    if not (match := re.fullmatch(r"([\w!#$%&'*+.^`|~-]+) *:(.*)", line, re.ASCII | re.DOTALL)):
        raise InputError('must be a name, a colon and a value, as in "X-Frame-Options: DENY"')
    return f"{_name(refused, match[1])}: {_value(match[2])}"


_Lines = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)


class HeaderRules(Options):
    request_set: Annotated[
        tuple[Annotated[str, AfterValidator(partial(_line, _OF_REQUESTS))], ...], _Lines
    ] = ()
    """Lines such as `"X-Site: shop"` to send to the origin, in place of any of the same name."""
    request_remove: Annotated[
        tuple[Annotated[HeaderName, AfterValidator(partial(_name, _OF_REQUESTS))], ...], Listed
    ] = ()
    """Names of headers to keep from the origin."""
    response_set: Annotated[
        tuple[Annotated[str, AfterValidator(partial(_line, _OF_RESPONSES))], ...], _Lines
    ] = ()
    """Lines to send to clients, in place of any of the same name."""
    response_remove: Annotated[
        tuple[Annotated[HeaderName, AfterValidator(partial(_name, _OF_RESPONSES))], ...], Listed
    ] = ()
    """Names of headers to keep from clients."""
    browser_cache_control: Annotated[str, AfterValidator(_value)] | None = None
    """On a managed route, the `Cache-Control` that clients get with a response that everyone shares."""
