"""Proposes a config, and judges the page by the proxy's own rules with and without it."""

import random
import ssl
import time
import tomllib
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from msgspec import Struct

from freshcache.config.load import Draft
from freshcache.config.values import is_loopback
from freshcache.engine.core import Engine

from ..advice import snippets
from ..advice.cures import STALENESS
from ..advice.names import printable
from ..net.pool import Pool
from ..routes import Route
from ..rules import sharing
from ..rules.freshness import freshness
from ..rules.sharing import Refusal
from .applications import recognise
from .client import Answer
from .examination import Examination
from .finding import Finding
from .findings import droppable, findings, span

_REASONS = {
    Refusal.NO_STORE: "the origin says no-store",
    Refusal.PRIVATE: "the origin says private",
    Refusal.SET_COOKIE: "the reply sets a cookie",
    Refusal.VARY_STAR: "the origin says Vary: *",
    Refusal.STREAM: "it is an event stream",
    Refusal.STATUS: "replies with this status are not stored",
    Refusal.NO_LIFETIME: "the origin gives it no lifetime above 0",
    Refusal.TOO_LARGE: "it is larger than limits.object_size",
}


class Prospect(Struct):
    cached: bool
    """Whether an anonymous reader could get it without a request to the origin."""
    reason: str | None
    text: str


class Verdict(Struct):
    url: str
    status: int
    application: str | None
    preset: str
    requests: int
    by_default: Prospect
    with_config: Prospect
    findings: list[Finding]
    config: str


def judge(found: Examination, requests: int, ca: Path | None) -> Verdict:
    first = found.first
    application = recognise([first, *found.earlier])
    preset = application.preset if application else "generic"
    config = _config(found, preset, ca)
    return Verdict(
        printable(first.page.url, 500),
        first.status,
        application.name if application else None,
        preset,
        requests,
        _prospect(found, {"origin": first.page.origin}),
        _prospect(found, tomllib.loads(config)),
        list(findings(found)),
        config,
    )


def _config(found: Examination, preset: str, ca: Path | None) -> str:
    first = found.first
    lines = snippets.assignments({"origin": first.page.origin})
    if not is_loopback(urlsplit(f"//{first.page.host}").hostname or ""):
        lines.append(
            f'# origin_host = "{first.page.host}"  # if clients reach the proxy by another name'
        )
    if ca:
        lines += snippets.assignments({"origin_ca": str(ca)})
    lines.append(f'preset = "{preset}"  # the cookies, parameters and paths that matter')
    staleness = f'max_staleness = "{STALENESS}"'
    if sharing.has_lifetime(freshness(first.status, first.headers, first.started)):
        lines.append(f"# {staleness}  # would overrule the origin's lifetimes")
    else:
        lines.append(f"{staleness}  # the oldest that a page may be; freshcache learns the rest")
    if dropped := droppable(found):
        present = _route(
            {"origin": first.page.origin, "preset": preset}
        ).config.key.drop_set_cookies
        lines += [
            "",
            snippets.toml({"key": {"drop_set_cookies": snippets.extended(present, dropped)}}),
        ]
    return "\n".join(lines) + "\n"


def _route(data: dict[str, Any]) -> Route:
    """The proxy's own route for a config. It is asked about URLs and headers, and sends nothing."""
    settings = Draft(data, ".", ".").resolve()
    config, rules = settings.routes[-1]
    engine = Engine(
        0, random.Random(), lambda _: None, tracked_keys=1, estimators=settings.estimators
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    origin = Pool(config, context, settings.config.limits, time.time)
    return Route(config, engine.configure([rules], 0)[0], origin, b"http")


def _prospect(found: Examination, data: dict[str, Any]) -> Prospect:
    route = _route(data)
    if route.bypasses(found.first.page.target.encode()):
        return Prospect(False, "bypass", "Not cached: the preset sends this URL to the origin.")
    prospects = [_one(answer, route) for answer in found.renderings]
    return next((each for each in prospects if not each.cached), prospects[0])


def _one(answer: Answer, route: Route) -> Prospect:
    headers, managed = route.shareable_part(answer.headers), route.managed
    fresh = freshness(answer.status, headers, answer.started)
    refusal = sharing.forbidden(headers, answer.status) or sharing.refusal(
        answer.status, headers, fresh, managed=managed, authorized=False, foreign_cookie=False
    )
    if refusal is None and answer.wire_size > route.origin.limits.object_size:
        refusal = Refusal.TOO_LARGE
    if refusal:
        return Prospect(False, refusal.value, f"Not cached: {_REASONS[refusal]}.")
    what = "Cached" if answer.status < 300 else f"The {answer.status} reply is cached"
    if managed:
        return Prospect(True, None, f"{what}, for at most {span(route.config.max_staleness)}.")
    if (left := (fresh.lifetime or 0) - fresh.age) <= 0 and not fresh.while_revalidating:
        return Prospect(False, "zero-lifetime", "Stored, but the origin is asked at every request.")
    cookies = sharing.allows_cookies(sharing.is_public(headers), sharing.has_lifetime(fresh), False)
    whom = "" if cookies else ", but only for readers without cookies"
    return Prospect(True, None, f"{what} for {span(max(0, left))}{whom}.")
