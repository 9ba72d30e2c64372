"""What comparing the bodies shows."""

from collections.abc import Generator, Iterator
from itertools import pairwise

from ..advice import names
from ..advice.hazards import has_nonce
from ..advice.notes import SHARED_TOKEN, tokens
from ..advice.wording import listed
from ..changes import differences
from .client import Answer
from .examination import Examination
from .finding import Finding

_WORTH_COMPRESSING = 1024


def compared(found: Examination) -> Iterator[Finding]:
    noise = yield from _noise(found)
    if secrets := ["a Content-Security-Policy nonce"] * has_nonce(found.first.headers) + tokens(
        noise
    ):
        yield Finding("token", "note", f"The page holds a token: {listed(secrets)}. {SHARED_TOKEN}")
    yield from _compression(found)
    yield from _tracking(found, noise)


def _differing(first: Answer, second: Answer) -> list[str] | None:
    if first.body is None or second.body is None or first.status != second.status:
        return None
    return [] if first.body == second.body else differences(first.body, second.body)


def _noise(found: Examination) -> Generator[Finding, None, list[str]]:
    """Also returns the places that differ."""
    plain = found.renderings
    if len(plain) < 2:
        return []
    pairs = [_differing(*pair) for pair in pairwise(plain)]
    places = list(dict.fromkeys(place for pair in pairs for place in pair or ()))
    shown = [names.printable(place, 80) for place in places]
    changed = sum(a.body != b.body for a, b in pairwise(plain))
    if not changed:
        yield Finding("noise", "ok", f"{len(plain)} renderings were identical.")
    elif changed < len(pairs):
        where = f" at {listed(shown)}" if shown else ""
        yield Finding(
            "noise", "note", f"The page changed once{where}. That may have been a real update."
        )
    elif None in pairs:
        text = (
            "Renderings differ too much to say where. freshcache cannot tell their updates from "
            "noise, and will use a fixed lifetime; ignore_changes takes patterns for the noise."
        )
        yield Finding("noise", "problem", text)
    else:
        text = (
            f"Each rendering differs at {listed(shown) or 'a few places'}. freshcache learns by "
            "itself which of these are no updates."
        )
        yield Finding("noise", "note", text)
    return shown


def _compression(found: Examination) -> Iterator[Finding]:
    first, proxied = found.first, found.proxied
    kind = first.headers.get(b"content-type", b"").lower()
    textual = any(word in kind for word in (b"text/", b"json", b"xml", b"javascript"))
    if first.body is None or len(first.body) < _WORTH_COMPRESSING or not textual:
        return
    if b"content-encoding" in first.headers.combined:
        text = f"The origin compresses {len(first.body):,} bytes to {first.wire_size:,}."
        if proxied and b"content-encoding" not in proxied.headers.combined:
            text += " It does not for a request with Via, so leave send_via off."
        yield Finding("compression", "ok", text)
    elif b"no-transform" in first.headers.get(b"cache-control", b"").lower():
        yield Finding(
            "compression",
            "note",
            "The origin does not compress, and its no-transform keeps freshcache from it.",
        )
    else:
        yield Finding(
            "compression",
            "ok",
            f"The origin sends {len(first.body):,} bytes uncompressed; freshcache compresses what it shares.",
        )


def _tracking(found: Examination, noise: list[str]) -> Iterator[Finding]:
    last = found.renderings[-1]
    for topic, answer, what in (
        ("parameters", found.campaign, "utm_source"),
        ("analytics", found.with_cookie, "the cookie _ga"),
    ):
        if answer is None:
            continue
        places = _differing(last, answer)
        if places is not None and {names.printable(place, 80) for place in places} <= {*noise}:
            yield Finding(
                topic, "ok", f"The page is the same with {what}, which the preset ignores."
            )
        elif answer.body and b"freshcache-doctor" in answer.body:
            yield Finding(
                topic,
                "note",
                f"The page repeats {what} in its text. The preset leaves it out of shared fetches.",
            )
        else:
            text = (
                f"The page was different with {what}. The preset ignores it, so everyone gets the "
                "page without."
            )
            yield Finding(topic, "note", text)
