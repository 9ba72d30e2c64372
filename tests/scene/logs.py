"""The same visits as each server would log them, after the examples in its documentation."""

import json
import random
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

START = 1_772_618_400


class Visit(NamedTuple):
    time: float
    url: str
    size: int = 1000
    status: int = 200
    method: str = "GET"
    host: str = "www.example.com"
    etag: str = ""
    modified: str = ""

    @property
    def request(self):
        return f"{self.method} {self.url} HTTP/1.1"

    def at(self, form, hours=0):
        zone = timezone(timedelta(hours=hours)) if hours else UTC
        return datetime.fromtimestamp(START + self.time, zone).strftime(form)

    @property
    def iso(self):
        return self.at("%Y-%m-%dT%H:%M:%S.000Z")


def visits(count=400, seed=1):
    """Pages that are edited now and then, with some errors, forms and conditional requests."""
    rng, time, found = random.Random(seed), 0, []
    sizes = dict.fromkeys(("/", "/news/a", "/news/b?page=2&x=a%20b", "/caf%C3%A9"), 2000)
    for _ in range(count):
        time, url = time + rng.randrange(4), rng.choice(list(sizes))
        sizes[url] += 100 * (rng.random() < 0.08)
        method, status = rng.choice(
            [*[("GET", 200)] * 9, ("GET", 304), ("GET", 404), ("POST", 302)]
        )
        found.append(Visit(time, url, sizes[url] * (status != 304), status, method))
    return found


def combined(v, request=None, hours=1):
    time = v.at("%d/%b/%Y:%H:%M:%S %z", hours)
    return f'192.0.2.1 - - [{time}] "{request or v.request}" {v.status} {v.size} "-" "Mozilla/5.0 (X11; a) b"'


def _haproxy(v):
    return (
        f"192.0.2.1:33317 [{v.at('%d/%b/%Y:%H:%M:%S')}.000] web~ app/s1 10/0/30/69/109 {v.status} "
        f'{v.size} - - ---- 1/1/1/1/0 0/0 {{{v.host}|curl/8}} {{}} "{v.request}"'
    )


def _envoy(v, details=""):
    return (
        f'[{v.iso}] "{v.request}" {v.status} - {details}154 {v.size} 226 100 "192.0.2.1" '
        f'"an "agent"" "cc21d9b0-cf5c" "{v.host}" "192.0.2.9:80"'
    )


def _alb(v):
    return (
        f"https {v.at('%Y-%m-%dT%H:%M:%S.%fZ')} app/web/50dc6c49 192.0.2.1:2817 192.0.2.9:80 0.000 0.048 "
        f'0.000 {v.status} {v.status} 34 {v.size} "{v.method} https://{v.host}:443{v.url} HTTP/1.1" '
        '"curl/8" ECDHE-RSA-AES128-GCM-SHA256 TLSv1.2 arn:aws:targetgroup/t "Root=1-5" "-" "-" 1'
    )


def _cloudfront(v):
    path, _, query = v.url.replace("%", "%25").partition("?")
    cells = v.at("%Y-%m-%d"), v.at("%H:%M:%S"), "LAX1", v.size + 392, "192.0.2.1", v.method
    cells += "d111.cloudfront.net", path, v.status, query or "-", "Miss", v.host, "0.002", v.size
    return "\t".join(map(str, cells))


def _iis(v):
    path, _, query = v.url.replace("%C3%A9", "é").partition("?")
    return (
        f"{v.at('%Y-%m-%d %H:%M:%S')} 192.0.2.9 {v.method} {path} {query or '-'} 443 - 192.0.2.1 "
        f"Mozilla/5.0+(X11) {v.host} {v.status} 0 0 {v.size} 15"
    )


def _caddy(v):
    headers = {"Server": ["Caddy"]} | ({"Etag": [v.etag]} if v.etag else {})
    request = {"remote_ip": "192.0.2.1", "method": v.method, "host": v.host, "uri": v.url}
    line = {"level": "info", "ts": START + v.time, "logger": "http.log.access", "request": request}
    return json.dumps(
        line | {"duration": 0.001, "size": v.size, "status": v.status, "resp_headers": headers}
    )


def _json(**names):
    def write(v):
        return json.dumps({name: value(v) for name, value in names.items()})

    return write


def _field(name, kind=lambda value: value):
    return lambda v: kind(getattr(v, name))


def lines(write, *heading):
    return lambda visits: "".join(line + "\n" for line in [*heading, *map(write, visits)])


_METHOD, _HOST, _URL, _STATUS, _SIZE = map(_field, ("method", "host", "url", "status", "size"))
_CLOUDFRONT = (
    "#Fields: date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status "
    "cs-uri-query x-edge-result-type x-host-header time-taken sc-content-len"
)
_IIS = (
    "#Fields: date time s-ip cs-method cs-uri-stem cs-uri-query s-port cs-username c-ip "
    "cs(User-Agent) cs-host sc-status sc-substatus sc-win32-status sc-bytes time-taken"
)
WRITERS = {
    "Common or Combined": lines(combined),
    "Apache with virtual hosts": lines(lambda v: f"{v.host}:443 {combined(v, hours=-5)}"),
    "varnishncsa": lines(lambda v: combined(v, f"{v.method} http://{v.host}{v.url} HTTP/1.1")),
    "Traefik": lines(lambda v: f'{combined(v)} 17 "web@docker" "http://192.0.2.9:80" 3ms'),
    "ingress-nginx": lines(
        lambda v: f"{combined(v)} 80 0.004 [web-80] [] 192.0.2.9:80 {v.size} 0.003 {v.status} 9f"
    ),
    "HAProxy": lines(_haproxy, "[NOTICE]   (1) : New worker (8) forked"),
    "Envoy": lines(_envoy, *["[2026-03-04 10:00:00.000][1][info][main] starting"] * 300),
    "Envoy (Istio)": lines(lambda v: _envoy(v, 'via_upstream - "-" ')),
    "AWS ALB": lines(_alb),
    "AWS ALB (classic)": lines(lambda v: _alb(v).removeprefix("https ")),
    "CloudFront": lines(_cloudfront, "#Version: 1.0", _CLOUDFRONT),
    "IIS": lines(_iis, "#Software: Microsoft Internet Information Services 10.0", _IIS),
    "Caddy": lines(_caddy, '{"level":"info","ts":1772618400.0,"msg":"serving"}'),
    "Traefik's JSON": lines(
        _json(
            StartUTC=lambda v: v.iso.replace(".000", ".000000000"),
            RequestMethod=_METHOD,
            RequestHost=_HOST,
            RequestPath=_URL,
            DownstreamStatus=_STATUS,
            DownstreamContentSize=_SIZE,
            OriginDuration=lambda v: 3_000_000,
        )
    ),
    "Envoy's JSON": lines(
        _json(
            start_time=_field("iso"),
            method=_METHOD,
            authority=_HOST,
            path=_URL,
            response_code=_STATUS,
            bytes_sent=_SIZE,
            upstream_service_time=lambda v: "3",
        )
    ),
    "freshcache's JSON": lines(
        _json(
            time=lambda v: START + v.time,
            method=_METHOD,
            host=_HOST,
            target=_URL,
            status=_STATUS,
            bytes=_SIZE,
        )
    ),
    "JSON lines (nginx)": lines(
        _json(
            time_local=lambda v: v.at("%d/%b/%Y:%H:%M:%S %z", 2),
            request=_field("request"),
            uri=lambda v: "/index.php",
            status=_field("status", str),
            body_bytes_sent=_field("size", str),
        )
    ),
    "JSON lines (nested)": lines(
        _json(
            timestamp=lambda v: (START + v.time) * 1000,
            http=lambda v: {
                "request": {"method": v.method.lower()},
                "response": {"status_code": v.status, "body": {"bytes": v.size}},
            },
            url=lambda v: {"original": v.url},
        )
    ),
}
"""By the name that `replay` gives the format, and then any remark."""
