"""What the origin's answers show, topic by topic."""

from collections.abc import Iterator

from ..advice import names
from ..advice.names import Purpose
from ..advice.wording import listed
from ..rules import conditional, sharing
from ..rules.fields import members
from ..rules.freshness import freshness
from .client import MOST_BYTES, Answer
from .content import compared
from .examination import Examination
from .finding import Finding

_SPLINTERS = frozenset({"user-agent", "referer", "x-forwarded-for", "x-real-ip", "*"})


def span(seconds: float) -> str:
    for size, unit in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"


def cookies_set(found: Examination) -> dict[str, Purpose]:
    lines = (line for each in found.renderings for _, line in each.headers.only({b"set-cookie"}))
    return dict(map(names.set_cookie_name, lines))


def droppable(found: Examination) -> list[str]:
    """The cookies set, if dropping them is allowed and harmless."""
    cookies = cookies_set(found)
    harmless = sharing.is_public(found.first.headers) and Purpose.SESSION not in cookies.values()
    return list(cookies) if harmless else []


def findings(found: Examination) -> Iterator[Finding]:
    yield from _arrival(found)
    if found.first.status >= 300:
        return
    yield _lifetime(found.first)
    yield _cookies(found)
    yield _vary(found.first)
    yield _validators(found)
    yield from compared(found)


def _arrival(found: Examination) -> Iterator[Finding]:
    first = found.first
    if found.earlier:
        yield Finding(
            "redirect",
            "note",
            f"Redirected to {names.printable(first.page.target)}, which was examined.",
        )
    if found.unfollowed:
        text = f"It redirects to {first.text(b'location')}. Not followed: {found.unfollowed}."
        yield Finding("redirect", "problem", text)
    elif first.status >= 300:
        yield Finding(
            "status",
            "problem",
            f"The status is {first.status}. Name a page that anonymous readers can see.",
        )
    elif first.body is None and not sharing.is_stream(first.headers):
        text = (
            f"It is larger than {MOST_BYTES >> 20} MiB or cannot be decoded, so only its headers "
            "were examined."
        )
        yield Finding("body", "note", text)
    if found.interruption:
        yield Finding("origin", "problem", f"The examination ended early: {found.interruption}.")
    if said := [
        n.decode()
        for n in (b"cache-status", b"x-cache", b"x-varnish", b"cf-cache-status")
        if n in first.headers.combined
    ]:
        text = (
            f"A cache seems to have answered ({said[0]}). Name the server behind it to see the "
            "application itself."
        )
        yield Finding("cache", "note", text)


def _lifetime(answer: Answer) -> Finding:
    headers = answer.headers
    fresh = freshness(answer.status, headers, answer.started)
    source = next(
        (n for n in (b"cdn-cache-control", b"cache-control", b"expires") if n in headers.combined),
        b"",
    )
    said = f"{source.decode().title()}: {answer.text(source)}"
    if sharing.forbidden(headers) in (sharing.Refusal.PRIVATE, sharing.Refusal.NO_STORE):
        text = (
            f"The origin forbids sharing ({said}), and no setting overrules that. If the page is "
            "the same for everyone, change that header."
        )
        return Finding("lifetime", "problem", text)
    if fresh.explicit and fresh.lifetime:
        return Finding("lifetime", "ok", f"The origin allows {span(fresh.lifetime)} ({said}).")
    if fresh.explicit:
        text = f"The origin wants to be asked each time ({said})."
    elif fresh.lifetime:
        text = f"The origin gives none; Last-Modified allows a guess of {span(fresh.lifetime)}."
    else:
        text = "The origin gives none."
    return Finding(
        "lifetime", "problem", f"{text} With max_staleness, freshcache sets lifetimes itself."
    )


def _cookies(found: Examination) -> Finding:
    if not (cookies := cookies_set(found)):
        return Finding("cookies", "ok", "The page sets none.")
    text = (
        f"The page sets {listed(list(cookies))}, and a reply that sets a cookie is never shared. "
    )
    if droppable(found):
        text += (
            "It is marked public, so drop_set_cookies can remove them, if visitors can do without."
        )
    elif Purpose.SESSION in cookies.values():
        text += (
            "That looks like a session or a form's token: have the application set it only where "
            "it is used."
        )
    else:
        text += (
            "Have the origin stop, or mark the page public so that key.drop_set_cookies applies."
        )
    return Finding("cookies", "problem", text)


def _vary(answer: Answer) -> Finding:
    varied = [
        names.printable(n.decode("latin-1"), 40) for n in members(answer.headers.get(b"vary"))
    ]
    if splinters := [name for name in varied if name.lower() in _SPLINTERS]:
        text = (
            f"With Vary: {listed(splinters)}, hardly two visitors share a copy. Remove it at the "
            "origin if the page does not depend on it."
        )
        return Finding("vary", "problem", text)
    if others := [name for name in varied if name.lower() != "accept-encoding"]:
        text = f"Each value of {listed(others)} gets a copy of its own."
        if "cookie" in map(str.lower, others):
            text += " Cookies that the preset ignores do not count."
        return Finding("vary", "note", text)
    return Finding("vary", "ok", "One copy serves all visitors.")


def _validators(found: Examination) -> Finding:
    plain = found.renderings
    present = [
        n for n in ("ETag", "Last-Modified") if n.lower().encode() in found.first.headers.combined
    ]
    if not present:
        return Finding(
            "validators",
            "note",
            "No ETag or Last-Modified, so each check for changes fetches the whole page.",
        )
    both = " and ".join(present)
    same_body = len({answer.body for answer in plain}) == 1
    if same_body and len({tuple(conditional.validators(answer.headers)) for answer in plain}) > 1:
        return Finding(
            "validators",
            "note",
            f"{both}: the value moves while the content stays, so freshcache goes by the content.",
        )
    if found.conditional is None:
        return Finding("validators", "note", f"It has {both}; a conditional request was not tried.")
    if found.conditional.status == 304:
        return Finding(
            "validators", "ok", f"It has {both}, and answers a check for changes with 304."
        )
    return Finding(
        "validators", "note", f"It has {both}, but answers a check for changes with the whole page."
    )
