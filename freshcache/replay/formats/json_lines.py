"""Logs with a JSON object on each line: those of known servers, and any other by its field names."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec

from ...errors import InputError, suggest
from .visits import ROLES, Fields, Format

Place = tuple[str, ...]
"""The names that lead to a value."""
_TICKS = {"": 1, "_ms": 1e3, "_us": 1e6, "_ns": 1e9}
_CONSOLE = re.compile(r"([^\t{]++)\t[^{]*+(?=\{)")
_decode = msgspec.json.Decoder(dict[str, Any]).decode
_UNREADABLE = (ValueError, RecursionError, msgspec.DecodeError)  # no ValueError before msgspec 0.21


class Server(NamedTuple):
    title: str
    signs: frozenset[str]
    """The fields by which it is known."""
    fields: str
    ticks: float = 1


SERVERS = {
    "freshcache": Server(
        "freshcache's JSON log",
        frozenset({"time", "method", "host", "target", "status", "bytes"}),
        "time=time,method=method,host=host,url=target,status=status,size=bytes,"
        "cache=outcome,version=version,origin_time=seconds",
    ),
    "caddy": Server(
        "Caddy",
        frozenset({"ts", "request.uri", "request.method", "status"}),
        "time=ts,method=request.method,host=request.host,url=request.uri,status=status,size=size,"
        "etag=resp_headers.Etag,last_modified=resp_headers.Last-Modified,"
        "encoding=resp_headers.Content-Encoding,version=resp_headers.X-Version,origin_time=duration",
    ),
    "traefik": Server(
        "Traefik's JSON log",
        frozenset({"requestpath", "downstreamstatus"}),
        "time=StartUTC|StartLocal|time,method=RequestMethod,host=RequestAddr|RequestHost,"
        "url=RequestPath,status=DownstreamStatus,size=DownstreamContentSize,"
        "etag=downstream_Etag|origin_Etag,last_modified=downstream_Last-Modified|origin_Last-Modified,"
        "encoding=downstream_Content-Encoding,origin_time=OriginDuration|Duration",
        1e9,
    ),
    "envoy": Server(
        "Envoy's JSON log",
        frozenset({"start_time", "response_code"}),
        "time=start_time,method=method,host=authority|:authority,url=path|x-envoy-origin-path,"
        "status=response_code,size=bytes_sent,etag=etag,last_modified=last_modified,"
        "origin_time=upstream_service_time|x-envoy-upstream-service-time|duration",
        1e3,
    ),
}
_USUAL = {
    "time": "msec time_iso8601 @timestamp timestamp ts time time_local start_time datetime date",
    "request": "request request_line",
    "method": "request_method method http_method verb http.request.method request.method req.method "
    "httprequest.requestmethod http.method cs_method",
    "host": "http_host host vhost server_name authority domain url.domain request.host "
    "req.headers.host x_host_header",
    "url": "request_uri url.original url uri request_url path request_path target url.path "
    "request.uri request.url request.path req.url httprequest.requesturl http.url cs_uri_stem",
    "query": "args query_string query request_query url.query cs_uri_query",
    "status": "status status_code statuscode response_status response_code http_status code "
    "http.response.status_code response.status res.statuscode httprequest.status http.status_code sc_status",
    "size": "body_bytes_sent bytes size bytes_sent response_size response_bytes content_length "
    "http.response.body.bytes response.size response.bytes httprequest.responsesize sc_bytes",
    "etag": "sent_http_etag upstream_http_etag etag response.etag res.headers.etag",
    "last_modified": "sent_http_last_modified upstream_http_last_modified last_modified",
    "encoding": "sent_http_content_encoding content_encoding gzip_ratio",
    "cache": "upstream_cache_status cache_status cache x_edge_result_type",
    "version": "sent_http_x_version upstream_http_x_version x_version",
    "origin_time": "upstream_response_time upstream_time origin_time request_time",
    "origin_time_ms": "origin_time_ms duration_ms response_time_ms latency_ms",
    "origin_time_us": "origin_time_us duration_us",
    "origin_time_ns": "origin_time_ns duration_ns",
}
"""The names that logs give to each role, the most telling first. A bare `duration` has no usual
unit, and a bare `version` is seldom a page's."""


def record(line: str) -> dict[str, Any]:
    try:
        return _decode(line)
    except _UNREADABLE:
        pass
    # nginx without escape=json writes \x22, and Caddy's console form has a time before the object.
    line = line.lstrip("\ufeff").rstrip(",\x1a ")
    before = _CONSOLE.match(line)
    text = re.sub(
        r"\\(.)", lambda m: m[0] if m[1] != "x" else r"\\x", line[before.end() if before else 0 :]
    )
    try:
        return ({"ts": before[1]} if before else {}) | _decode(text)
    except _UNREADABLE:
        raise ValueError("not a JSON object") from None


def _leaves(value: dict[str, Any], above: Place = ()) -> Iterator[Place]:
    for name, each in value.items():
        if isinstance(each, dict) and len(above) < 4:
            yield from _leaves(each, (*above, name))
        else:
            yield (*above, name)


def _plain(name: str) -> str:
    return name.strip().lower().replace("-", "_")


def places(sample: Sequence[str]) -> dict[str, Place]:
    """The fields of these lines, by their dotted names in lower case."""
    found: dict[str, Place] = {}
    for line in sample:
        with suppress(ValueError):
            found |= {_plain(".".join(place)): place for place in _leaves(record(line))}
    return found


def server(known: Server, found: dict[str, Place]) -> Format:
    wanted = {}
    for role, _, names in (pair.partition("=") for pair in known.fields.split(",")):
        choices = names.split("|")
        present = (found[_plain(name)] for name in choices if _plain(name) in found)
        wanted[role] = next(present, tuple(choices[0].split(".")))
    return Format(
        known.title, _reader(wanted), known.ticks, chatty=known is not SERVERS["freshcache"]
    )


def mapped(found: dict[str, Place], pairs: str = "") -> Format:
    """`pairs` is "role=field,...". The roles that it leaves out go by their usual names."""
    given = {}
    for pair in filter(str.strip, pairs.split(",")):
        role, _, name = map(_plain, pair.partition("="))
        if role not in _USUAL or not name:
            raise InputError(f"--format: '{pair}' should read role=field; {suggest(role, _USUAL)}")
        if name not in found:
            raise InputError(f"--format: no line has the field '{name}'; {suggest(name, found)}")
        given[role] = found[name]
    usual = {
        role: place
        for role, names in _USUAL.items()
        if (place := next((found[name] for name in names.split() if name in found), None))
        and place not in given.values()
    }
    for name, place in found.items():  # a reply's headers, under whatever name
        if name.rpartition(".")[2] in ("etag", "last_modified"):
            usual.setdefault(name.rpartition(".")[2], place)
    wanted = usual | given
    if (
        "request" in wanted
        and "url" not in given
        and ("request" in given or "request_uri" not in found)
    ):
        wanted.pop("url", None)  # nginx's $uri is the path after any rewriting, without the query
    missing = [role for role in ("time", "status") if role not in wanted]
    if missing := missing + ["url"] * (not wanted.keys() & {"url", "request"}):
        raise InputError(
            f"these are JSON lines, but which field is the {' and which the '.join(missing)}? "
            f"Say --format json:{','.join(f'{role}=FIELD' for role in missing)}; "
            f"the fields are {ascii(', '.join(sorted(found)[:40]))[1:-1]}"
        )
    units = [unit for source in (given, usual) for unit in _TICKS if "origin_time" + unit in source]
    if units:
        wanted["origin_time"] = wanted["origin_time" + units[0]]
    return Format("JSON lines", _reader(wanted), _TICKS[units[0]] if units else 1, chatty=True)


def _reader(wanted: dict[str, Place]) -> Callable[[str], Fields]:
    ways = [(number, wanted[role]) for number, role in enumerate(ROLES) if role in wanted]
    request, method, url, status = map(ROLES.index, ("request", "method", "url", "status"))

    def fields(line: str) -> Fields:
        whole, row = record(line), list[str | None]([None] * len(ROLES))
        for number, place in ways:
            value: Any = whole
            for name in place:
                value = value.get(name) if type(value) is dict else None
            if type(value) is list:
                value = value[0] if value else None
            if value is not None:
                row[number] = str(value)
        if (row[request] or "")[:1] == "/":  # some call the URL alone the request
            row[url], row[request] = row[url] or row[request], None
        if row[0] is None or row[status] is None or (row[url] is None and row[request] is None):
            raise ValueError("the line lacks the time, the URL or the status")
        if row[method] is None and "method" in wanted and not row[request]:
            raise ValueError("the line lacks the method")
        return row

    return fields
