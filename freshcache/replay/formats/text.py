"""The text formats that servers write unless they are told otherwise."""

import re
from collections.abc import Callable
from typing import NamedTuple

from .visits import ROLES, Fields, Format

QUOTED = r'[^"\\]*+(?:\\.[^"\\]*+)*+'


def reader(pattern: str, complaint: str) -> Callable[[str], Fields]:
    """Reads lines by a regular expression whose groups are named after roles."""
    compiled = re.compile(pattern + "(?P<absent>)", re.ASCII)
    match, names = compiled.match, compiled.groupindex
    groups = [names.get(role, names["absent"]) for role in ROLES]

    def fields(line: str) -> Fields:
        if found := match(line):
            return found.group(*groups)
        raise ValueError(complaint)

    return fields


class Known(NamedTuple):
    format: Format
    sign: re.Pattern[str]
    """What most lines must hold for a log to be called this, where formats share a reader."""


def _known(title: str, pattern: str, sign: str = "", ticks: int = 1, chatty: bool = False) -> Known:
    return Known(
        Format(title, reader(pattern, f"not in the format of {title}"), ticks, chatty),
        re.compile(sign),
    )


_ADDRESS = r"[0-9a-fA-F]*[.:][0-9a-fA-F:.]+"
# A name with a port, or a name before an address. Two addresses are a client and its proxy.
_VIRTUAL_HOST = (
    r"(?P<host>[\w.-]++:\d++(?= \S++ \S++ [^\[ ]++ \[)"
    rf"|(?=[\d.]*+[A-Za-z])[\w.-]++(?= {_ADDRESS} \S++ [^\[ ]++ \[))"
)
_COMMON = (
    rf"{_VIRTUAL_HOST}?+[^\[]*+(?:\[[0-9a-fA-F:.]*+\][^\[]*+)?+\[(?P<time>\d\d?/[^\]]{{15,40}}+)\]\s++"
    rf'"(?P<request>{QUOTED})"\s++(?P<status>\d\d\d|-)\s++(?P<size>\d++|-)(?!\S)'
)
_TRAEFIK = rf' "{QUOTED}" "{QUOTED}" \d++ \S++ \S++ (?P<origin_time>\d++)ms'
_INGRESS = (
    rf' "{QUOTED}" "{QUOTED}" \d++ [\d.]++ \[[^\]]*+\] \[[^\]]*+\] '
    r"(?:\S++ \S++ (?P<origin_time>[\d.]++) \d)?"
)
_HAPROXY = (
    r"\S++ \[(?P<time>[^\]]++)\] \S++ \S++ (?:-?\d++/){3}(?P<origin_time>-?\d++)/\+?-?\d++ "
    r"(?P<status>-?\d++) \+?(?P<size>\d++) \S++ \S++ \S{4} \S++ \S++ "
    # Captured headers have no names. The first is taken for Host if it looks like one.
    r"(?:\{(?:(?P<host>(?=[\w-]++\.)(?=[\d.]*+[A-Za-z])[\w.-]++(?::\d++)?)(?=[|}]))?[^}]*+\} )?"
    r'(?:\{[^}]*+\} )?"(?P<request>[^"]*+)'
)
_ENVOY = (
    rf'\[(?P<time>\d{{4}}-[^\]]++)\] "(?P<request>{QUOTED})" (?P<status>\d++) \S++ '
    rf'(?:\S++ \S++ "{QUOTED}" )?'  # Istio adds these
    r'\d++ (?P<size>\d++) \S++ (?P<origin_time>\S++) "[^"]*+" ".*?" "[^" ]*+" "(?P<host>[^" ]*+)" "'
)
_ALB = (
    r"(?:[a-z0-9]++ )?(?P<time>\d{4}-\S++) \S++ \S++ \S++ \S++ (?P<origin_time>[-\d.]++) \S++ "
    rf'(?P<status>\d++|-) \S++ \d++ (?P<size>\d++) "(?P<request>{QUOTED})"'
)

FORMATS = {
    "traefik": _known("Traefik", f"{_COMMON}(?:{_TRAEFIK})?", r" \d+ms\s*$", 1000, chatty=True),
    "ingress-nginx": _known(
        "ingress-nginx", f"{_COMMON}(?:{_INGRESS})?", r'" \d+ [\d.]+ \[[^\]]*\] \[', chatty=True
    ),
    "apache": _known("Apache with virtual hosts", _COMMON, f"^{_VIRTUAL_HOST}"),
    "varnishncsa": _known("varnishncsa", _COMMON, r'\] "[A-Z]+ https?://'),
    "combined": _known("Common or Combined Log Format (nginx, Apache)", _COMMON),
    "haproxy": _known("HAProxy", _HAPROXY, ticks=1000, chatty=True),
    "envoy": _known("Envoy", _ENVOY, ticks=1000, chatty=True),
    "alb": _known("AWS ALB", _ALB),
}
