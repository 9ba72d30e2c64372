"""The formats of access logs, and how a file's own is found."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

from ...errors import InputError, suggest
from . import json_lines
from .custom import custom
from .text import FORMATS
from .visits import Fields, Format
from .w3c import HEADING, w3c
from .wrappers import Unwrap, layers

_ALIASES = {"nginx": "combined", "common": "combined", "istio": "envoy", "elb": "alb"}
_W3C = ("w3c", "cloudfront", "iis")
NAMES = tuple(dict.fromkeys(["csv", *_ALIASES, *FORMATS, *json_lines.SERVERS, *_W3C, "json"]))
ACCEPTED = (
    "The formats are a CSV trace (time,op,key,size), and the logs of nginx, Apache, varnishncsa, "
    "Caddy, Traefik, HAProxy, Envoy, AWS ALB, CloudFront, IIS and freshcache. For another, give "
    "--format your log_format or LogFormat as text, or json:time=FIELD,url=FIELD,status=FIELD"
)
_REQUEST = re.compile(r"\b(?:GET|HEAD|POST|PUT|PURGE)\b")
_COMPLAINT = re.compile(
    r'\d{4}/\d\d/\d\d [\d:]{8} \[[a-z]+\] |\] \[\w+:[a-z]+\d?\] |"logger": ?"http\.log\.error'
)


def tells_of_request(line: str) -> bool:
    """Whether it looks like a line of an access log. An error log's lines name requests too."""
    return bool(_REQUEST.search(line)) and not _COMPLAINT.search(line)


def is_message(line: str, form: Format) -> bool:
    """Whether a line that cannot be read is something else that the server said, and no damage."""
    if line[0] == "#" or _COMPLAINT.search(line):
        return True
    return form.chatty and not _REQUEST.search(line) and (line[0] != "{" or line[-1] == "}")


def checked(given: str) -> str:
    """The value of `--format`, if it can mean anything."""
    if _is_custom(given):
        custom(given)
    elif (name := _name(given)) not in NAMES:
        raise InputError(f"--format: unknown format '{given}'; {suggest(name, NAMES)}")
    return given


def _is_custom(given: str) -> bool:
    return bool(re.search("[$%]", given)) and _name(given) != "json"


def _name(given: str) -> str:
    name = given.partition(":")[0].strip().lower()
    return _ALIASES.get(name, name)


def detect(sample: Sequence[str], given: str = "") -> Format:
    """The format that reads the most of a log's first lines, among those that `given` allows."""
    lines = [line for line in sample if line[:1] == "#" or tells_of_request(line)] or sample[:200]
    best, most, complaint = None, 0, ""
    for wrappers in layers([line for line in lines if line[:1] != "#"]):
        unwraps = [unwrap for _, unwrap in wrappers]
        inner = [_unwrapped(unwraps, line) for line in lines]
        try:
            tried = [(*_trial(each, inner), each) for each in _candidates(inner, given)]
        except InputError as error:
            complaint = str(error)
            continue
        for count, cause, found in tried[::-1]:
            if count and count >= most:  # a lenient format also reads past a prefix
                best, most = _inside(found, wrappers), count
            elif cause or given:
                why = cause or f"the first is {lines[0][:200]!a}"
                complaint = f"no line reads as {found.title}: {why}"
    if best is None and sample[0].replace(" ", "")[:2] in ("[", "[{"):
        raise InputError("this is a JSON array; write one object a line, as jq -c '.[]' does")
    if best is None:
        raise InputError(
            complaint or f"unknown format; a line reads {lines[0][:200]!a}. {ACCEPTED}"
        )
    return best


def _candidates(lines: Sequence[str], given: str) -> Iterator[Format]:
    """The more particular come first."""
    name = _name(given)
    if _is_custom(given):
        yield custom(given)
    elif name in _W3C or (not name and any(map(HEADING.match, lines))):
        yield w3c(lines)
    elif (found := json_lines.places(lines)) and (
        name in ("", "json") or name in json_lines.SERVERS
    ):
        servers = [
            server
            for own, server in json_lines.SERVERS.items()
            if name == own or (given.lower() in ("", "json") and server.signs <= found.keys())
        ]
        yield from (json_lines.server(server, found) for server in servers)
        try:
            yield json_lines.mapped(found, given.partition(":")[2])
        except InputError:
            if not servers:
                raise
    elif name == "json" or name in json_lines.SERVERS.keys() - FORMATS.keys():
        raise InputError(f"--format {name} reads JSON lines, and a line reads {lines[0][:200]!a}")
    else:
        for own, (form, sign) in FORMATS.items():
            if name == own or (
                not name and 2 * sum(map(bool, map(sign.search, lines))) > len(lines)
            ):
                yield form


def _trial(form: Format, lines: Sequence[str]) -> tuple[int, str]:
    """How many lines it reads, and what is wrong with the first that has its shape but no sense."""
    count, cause = 0, ""
    for line in lines:
        fields = None
        try:
            if fields := form.fields(line):
                form.time(fields[0] or "")
                form.visit(fields)
            count += line[:1] != "#" or bool(HEADING.match(line))
        except ValueError as error:
            cause = cause or (str(error) if fields else "")
    return count, cause


def _unwrapped(unwraps: Sequence[Unwrap], line: str) -> str:
    return reduce(lambda text, unwrap: unwrap(text), unwraps, line)


def _inside(form: Format, wrappers: Sequence[tuple[str, Unwrap]]) -> Format:
    if not wrappers:
        return form
    unwraps, read = [unwrap for _, unwrap in wrappers], form.fields

    def fields(line: str) -> Fields | None:
        for unwrap in unwraps:
            line = unwrap(line)
        return read(line)

    title = f"{form.title}, through {' and '.join(name for name, _ in wrappers)}"
    return replace(form, title=title, fields=fields, chatty=True)
