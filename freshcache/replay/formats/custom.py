"""Turns nginx's `log_format`, or the % format of Apache and varnishncsa, into a reader."""

import re
import shlex
from typing import NamedTuple

from ...errors import InputError
from .text import QUOTED, reader
from .times import by_strftime, moment
from .visits import ROLES, Format


class _Meaning(NamedTuple):
    role: str
    pattern: str = ""
    """Empty for whatever lies before the next literal."""
    ticks: float = 1


_NUMBER = r"[-\d.]*+"
_NUMBERS = r"[-\d.]*+(?:(?:, | : )[-\d.]++)*+"
_HOST = r"(?:\[[0-9a-fA-F:.]++\]|[\w.*~-]*+)(?::\d++)??"
_DATE = r"(?:\w{3,9}, \d\d?[ -]\w{3}[ -]\d{2,4} [\d:]{8} [-+\w]++|\S*?)"
_VARIABLES = {
    "msec": _Meaning("time", r"[\d.]++"),
    "time_iso8601": _Meaning("time", r"\d{4}-[\d-]{5}T[\d:.]{8,}?(?:Z|[-+]\d\d:?\d\d)"),
    "time_local": _Meaning("time", r"\d\d?/\w++/\d{4}:[\d:.]{8,}+ [-+]\d{4}"),
    "request": _Meaning("request"),
    "request_method": _Meaning("method", r"[\w-]*+"),
    "http_host": _Meaning("host", _HOST),
    "host": _Meaning("host", _HOST),
    "server_name": _Meaning("host", _HOST),
    "request_uri": _Meaning("url"),
    "uri": _Meaning("url"),
    "document_uri": _Meaning("url"),
    "args": _Meaning("query"),
    "query_string": _Meaning("query"),
    "status": _Meaning("status", r"(?:\d{1,3}+|-)"),
    "body_bytes_sent": _Meaning("size", r"(?:\d++|-)"),
    "bytes_sent": _Meaning("size", r"(?:\d++|-)"),
    "sent_http_content_length": _Meaning("size", r"(?:\d*+|-)"),
    "sent_http_etag": _Meaning("etag"),
    "upstream_http_etag": _Meaning("etag"),
    "sent_http_last_modified": _Meaning("last_modified", _DATE),
    "upstream_http_last_modified": _Meaning("last_modified", _DATE),
    "sent_http_content_encoding": _Meaning("encoding"),
    "gzip_ratio": _Meaning("encoding", _NUMBER),
    "upstream_cache_status": _Meaning("cache"),
    "sent_http_x_version": _Meaning("version"),
    "upstream_http_x_version": _Meaning("version"),
    "upstream_response_time": _Meaning("origin_time", _NUMBERS),
    "upstream_header_time": _Meaning("origin_time", _NUMBERS),
    "microseconds": _Meaning("origin_time", _NUMBER, 1e6),
    "milliseconds": _Meaning("origin_time", _NUMBER, 1e3),
    "request_time": _Meaning("origin_time", _NUMBER),
}
"""By nginx's names. Of two with one role, the first is the better."""
_LETTERS = {
    "r": "request",
    "m": "request_method",
    "U": "uri",
    "q": "args",
    "s": "status",
    "b": "body_bytes_sent",
    "B": "body_bytes_sent",
    "O": "bytes_sent",
    "v": "server_name",
    "V": "host",
    "D": "microseconds",
    "u": "remote_user",
    "h": "remote_addr",
    "a": "remote_addr",
}
_NAMED = {
    ("T", "ms"): "milliseconds",
    ("T", "us"): "microseconds",
    ("x", "varnish:time_firstbyte"): "upstream_header_time",
    ("x", "varnish:hitmiss"): "upstream_cache_status",
    ("x", "varnish:handling"): "upstream_cache_status",
    **{("t", unit): "msec" for unit in ("sec", "msec", "usec", "%s")},
}
_DIRECTIVE = r"%[<>]?!?[\d,]*(?:\{([^}]*)\})?[<>]?(\^\w\w|[A-Za-z%])"
_STRFTIME = {"%T": "%H:%M:%S", "%F": "%Y-%m-%d", "%R": "%H:%M", "%e": "%d", "%h": "%b"}
_FREE_TEXT = re.compile(r"http_|cookie_|arg_|remote_|request$|request_body|uri$|ssl_client")
_MOST_GUESSES = 4
"""Fields whose end is found by trial. Each multiplies the time that a bad line takes."""


def custom(text: str) -> Format:
    """`text` is a format, or the whole directive that holds it."""
    text, clock = _unquoted(text.strip()), ""
    if re.search(r"\$\{?[A-Za-z_]", text):
        title = "the given nginx log_format"
        parts = re.split(r"\$(?:\{(\w+)\}|(\w+))", text)
        names = [(a or b).lower() for a, b in zip(parts[1::3], parts[2::3], strict=True)]
        literals = parts[::3]
    else:
        title = "the given % format"
        literals, names, clock = _percent(text)
    known = dict(_VARIABLES)
    if clock:
        shape = re.sub(
            "%[A-Za-z]", lambda m: r"[-+:\w]+?" if m[0] in "%z%Z" else r"\w+?", re.escape(clock)
        )
        known = {"strftime": _Meaning("time", shape)} | known
    chosen: dict[str, str] = {}
    for name, meaning in known.items():
        if name in names:
            chosen.setdefault(meaning.role, name)
    if "time" not in chosen:
        raise InputError("--format has no time: $time_local, $time_iso8601, $msec or %t")
    if not chosen.keys() & {"request", "url"}:
        raise InputError("--format has no URL: $request, $request_uri, $uri, %r or %U")
    if "request" in chosen and chosen.get("url") != "request_uri":
        chosen.pop("url", None)  # $uri is the path after any rewriting
    roles = {names.index(name): role for role, name in chosen.items() if role in ROLES}
    return Format(
        title,
        reader(_pattern(literals, names, roles, known), f"not in {title}"),
        known[chosen.get("origin_time", "msec")].ticks,
        time=by_strftime(clock) if clock else moment,
    )


def _unquoted(text: str) -> str:
    if re.match(r"(?:log_format|LogFormat)\s|'", text, re.IGNORECASE):
        try:
            words = shlex.split(text.removesuffix(";"))
        except ValueError as error:
            raise InputError(f"--format: {str(error).lower()}") from None
        if words[0].lower() == "logformat":
            words = words[1:2]
        elif words[0].lower() == "log_format":
            words = [word for word in words[2:] if not word.startswith("escape=")]
        text = "".join(words)
    return text.replace('\\"', '"').replace("\\t", "\t").removesuffix("\\n")


def _percent(text: str) -> tuple[list[str], list[str], str]:
    """The literals, the fields between them under nginx's names, and any strftime format."""
    parts = re.split(_DIRECTIVE, re.sub(r"%[<>]?t", "[%{common}t]", text))
    literals, names, clock = [parts[0]], list[str](), ""
    for argument, letter, literal in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        argument = re.sub("^(begin|end):", "", argument or "")
        name = _NAMED.get((letter, argument.lower())) or _LETTERS.get(letter, "other")
        if letter == "%":
            literals[-1] += "%" + literal
            continue
        if letter in "io":
            name = "sent_" * (letter == "o") + "http_" + argument.lower().replace("-", "_")
        elif letter == "t" and argument == "common":
            name = "time_local"
        elif letter == "t" and name == "other":
            piece = "%f" if argument.endswith("_frac") else argument
            piece = re.sub("%[TFReh]", lambda m: _STRFTIME[m[0]], piece)
            if names[-1:] == ["strftime"]:  # one time, written in pieces
                clock, literals[-1] = clock + literals[-1] + piece, literal
                continue
            if not clock and piece != "%f":
                name, clock = "strftime", piece
        names.append(name)
        literals.append(literal)
    return literals, names, clock


def _pattern(
    literals: list[str], names: list[str], roles: dict[int, str], known: dict[str, _Meaning]
) -> str:
    pattern, guesses = re.escape(literals[0]), 0
    for number, (name, literal) in enumerate(zip(names, literals[1:], strict=True)):
        following, last = re.escape(literal), number == len(names) - 1
        if name in known and known[name].pattern:
            field = known[name].pattern
        elif name == "is_args":
            field = r"\??+"
        elif not literal:
            is_path = name in known and known[name].role == "url"
            field = ".*" if last else r'[^?"\s]*' if is_path else r"\S*?"
        elif literal[0] == '"':
            # varnishncsa leaves a quote within a field as it is.
            field = rf"(?>{QUOTED}(?={following})|.*?(?={following}))"
        elif name.startswith("upstream_") and "http" not in name and literal[0] == " ":
            field = r"(?:[^ ,]*+(?:(?:, | : )[^ ,]++)*+)"
        elif _FREE_TEXT.search(name) and (guesses := guesses + 1) <= _MOST_GUESSES:
            field = r"(?:\S++ \S++ HTTP/[\d.]++|.*?)" if name == "request" else ".*?"
        else:
            field = rf"(?>.*?(?={following}))"
        pattern += (f"(?P<{roles[number]}>{field})" if number in roles else field) + following
    return pattern + r"(?!\S)"
