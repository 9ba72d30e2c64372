"""What the name of a cookie, a parameter or a path says about its purpose.

Clients choose these names. What is returned here is short, printable and free of values.
"""

import re
from collections.abc import Container, Iterator
from enum import Enum, auto
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import islice

UNNAMED = "(no usable name)"
_MOST = 40
"""Cookies or parameters that are read of one request."""

_TRACKING_COOKIES = """
    _ga _ga_* _gid _gat _gat_* _gac_* _gcl_* __utm* __gads __gpi __eoi _fbp _fbc _hj* _pk_* _clck
    _clsk _uetsid _uetvid _ttp _tt_enable_cookie _pin_unauth _scid _rdt_uuid _ym_* __hs* hubspotutk
    _mkto_trk ajs_* mp_*_mixpanel AMCV_* AMCVS_* s_cc s_sq sbjs_* tk_ai tk_qs __qca _dd_s __cf_bm
    _cfuvid cf_clearance OptanonConsent OptanonAlertBoxClosed wordpress_test_cookie
""".split()  # noqa: SIM905
_TRACKING_PARAMS = """
    utm_* gclid gclsrc gad_source gad_campaignid gbraid wbraid dclid srsltid fbclid msclkid twclid
    ttclid yclid igshid li_fat_id mc_cid mc_eid mkt_tok _hsenc _hsmi _ga _gl mtm_* pk_campaign pk_kwd
""".split()  # noqa: SIM905
_SESSION = re.compile(
    r"sess|sid(?![a-z])|auth|log(?:ged|in|on)|sign|token|jwt|[cx]srf|user|member|account|admin|pass|"
    r"secret|remember|identity|credential|access|bearer|sso|saml|oidc|cart|basket|checkout|customer|"
    r"preview|prerender|draft|nocache|no_cache|messages|^__(?:host|secure)-|^wordpress|^wp[-_]|"
    r"^\.asp|^cf(?:id|token)$|(?:^|[-_.])(?:u?id|key)$",
    re.IGNORECASE,
)
_USUAL_SESSIONS = """
    PHPSESSID JSESSIONID ASP.NET_SessionId connect.sid laravel_session _app_session ci_session
    access_token auth_token next-auth.session-token wordpress_logged_in_0 woocommerce_cart_hash
""".split()  # noqa: SIM905
_CHOICE = re.compile(
    r"(?:^|[-_.])(?:lang|language|locale|currency|country|region|theme)$", re.IGNORECASE
)
_MEANINGFUL_PARAM = re.compile(
    r"[psqv]|ver|version|rev|hash|.*id|page.*|offset|limit|cursor|sort|order.*|search|query|filter|"
    r"lang|locale|format|type|action|title|cat|category|tag|code|state|sig.*|url|next|redirect.*",
    re.IGNORECASE,
)
_PLAIN = re.compile(rb"[\w.$%\[\]~:@|+!-]{1,80}")
_SERIAL = re.compile(r"(?=[A-Fa-f]*\d)[0-9A-Fa-f]{8,}.*|\d{4,}.*|(?=[A-Za-z]*\d)[A-Za-z0-9]{20,}.*")
_CREDENTIAL = re.compile(rb"eyJ|(?=[^\d]*\d)[\w%+/=-]{22}")
_OPERATIONAL = re.compile(
    rb"/_{0,2}(?:(?:wp-)?cron|health(?:z|[-_]?check)?|(?:ready|live)z|readiness|liveness|ready|ping|"
    rb"heartbeat|up|(?:server-|nginx_|fpm-)?status|metrics|log-?out|sign-?out)_{0,2}(?:\.\w{2,4})?/?$",
    re.IGNORECASE,
)


class Purpose(Enum):
    TRACKING = auto()
    """Known to be read by scripts in the browser or by a CDN, and not by the application."""
    CHOICE = auto()
    """A language or the like: few values, each with its own page."""
    UNKNOWN = auto()
    SESSION = auto()
    """It may identify a visitor, so we never suggest ignoring it."""


def _known(name: str, patterns: list[str]) -> str | None:
    return next((pattern for pattern in patterns if fnmatchcase(name, pattern)), None)


def _family(name: str) -> str:
    """The name with `*` for a serial number or hash, which may be one visitor's own."""
    family = _SERIAL.sub("*", name)
    return UNNAMED if family == "*" else family


def looks_like_session(name: str) -> bool:
    """For a name with `*`, also whether it is wide enough to cover one."""
    stem, wild, _ = name.partition("*")
    wide = len(stem) < 4 or stem[-1].isalnum() or any(s.startswith(stem) for s in _USUAL_SESSIONS)
    return name == UNNAMED or bool(
        _SESSION.search(stem.rstrip("-_.") if wild else name) or (wild and wide)
    )


def cookie_name(name: bytes) -> tuple[str, Purpose]:
    return _cookie_name(name) if _PLAIN.fullmatch(name) else (UNNAMED, Purpose.SESSION)


@lru_cache(512)
def _cookie_name(raw: bytes) -> tuple[str, Purpose]:
    if pattern := _known(raw.decode(), _TRACKING_COOKIES):
        return pattern, Purpose.TRACKING
    name = _family(raw.decode())
    return name, Purpose.SESSION if _SESSION.search(raw.decode()) else purpose_of(name)


def purpose_of(name: str) -> Purpose:
    """For a name as `cookie_name` gives it."""
    if name in _TRACKING_COOKIES:
        return Purpose.TRACKING
    if looks_like_session(name):
        return Purpose.SESSION
    return Purpose.CHOICE if _CHOICE.search(name) and "*" not in name else Purpose.UNKNOWN


def read_cookie(cookie: bytes, guarded: Container[str] = ()) -> tuple[str, Purpose]:
    """Judge one `name=value`. `guarded` are names that the origin has set as it sets a login."""
    raw, _, value = cookie.strip().partition(b"=")
    if not value.strip(b"= "):  # a bare value, perhaps with Base64's padding
        return UNNAMED, Purpose.SESSION
    name, purpose = cookie_name(raw.strip())
    if purpose is not Purpose.TRACKING and (
        name in guarded or _CREDENTIAL.match(value.strip(b'" '))
    ):
        purpose = Purpose.SESSION
    return name, purpose


def split_cookies(header: bytes) -> list[bytes]:
    return [cookie for part in header.split(b";", _MOST)[:_MOST] if (cookie := part.strip())]


def set_cookie_name(line: bytes) -> tuple[str, Purpose]:
    """A `Set-Cookie` with attributes and no value deletes a cookie, so it does have a name."""
    pair, attributes, _ = line.partition(b";")
    name, equals, value = pair.partition(b"=")
    deletes = equals and attributes and not value and len(name) < 20
    return (
        cookie_name(name.strip()) if value.strip(b"= ") or deletes else (UNNAMED, Purpose.SESSION)
    )


def params(target: bytes) -> Iterator[tuple[str, bytes]]:
    """The name under which each query parameter is shown, and the parameter as it came."""
    query = target.partition(b"?")[2]
    for param in filter(None, query.split(b"&", _MOST)[:_MOST]):
        name, _, value = param.partition(b"=")
        named = value.strip(b"=") and _PLAIN.fullmatch(name)
        yield _param_name(name) if named else UNNAMED, param


@lru_cache(512)
def _param_name(raw: bytes) -> str:
    return _known(raw.decode(), _TRACKING_PARAMS) or _family(raw.decode())


def is_tracking_param(name: str) -> bool:
    return name in _TRACKING_PARAMS


def may_ignore_param(name: str) -> bool:
    """`page` matters even if all the pages so far were equal, and `ver` will at the next release."""
    doubtful = "*" in name or _MEANINGFUL_PARAM.fullmatch(name) or looks_like_session(name)
    return is_tracking_param(name) or not doubtful


def is_operational(path: bytes) -> bool:
    """Whether it looks like a path that is called for its effect, or for the server's state."""
    return bool(_OPERATIONAL.search(path[-40:]))


def example(host: bytes, target: bytes) -> str:
    """A URL without the values of its parameters, `;jsessionid=` among them."""
    path = re.sub(rb";[^/]*", b"", target.partition(b"?")[0][:1000])
    shown = (host + path)[:160].decode("ascii", "backslashreplace")
    names = dict.fromkeys(
        _family(param.partition(b"=")[0].decode()) if is_tracking_param(name) else name
        for name, param in islice(params(target), 6)
    )
    query = "&".join("…" if name == UNNAMED else f"{name}=…" for name in names)
    return f"{shown}?{query}" if query else shown


def printable(text: str, limit: int = 200) -> str:
    """Text from elsewhere, fit for a terminal or a log."""
    cut = text if len(text) <= limit else text[:limit] + "…"
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in cut)
