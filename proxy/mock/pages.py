"""Renders the mock origin's objects, with the noise that applications put in their pages."""

import base64
import json
import re
import time
import uuid
from collections.abc import Sequence
from random import Random

from .quirks import NoiseKind

TYPES = {"text": "text/plain", "html": "text/html", "json": "application/json"}
_VERSION = re.compile(rb"object \d+ version (\d+)")
_TOPICS = ("news", "sport", "travel", "weather", "books")
_ADVERTS = ("<p>Buy <b>now</b></p>", "<img src=/ad.png>", "<div><div>Sale</div></div>")
_HTML: dict[NoiseKind, str] = {
    "number": '<input type="hidden" name="check" value="{}"/>',
    "nonce": '<script nonce="{}">start()</script>',
    "uuid": '<meta name="request-id" content="{}">',
    "base64": '<meta name="csrf-token" content="{}">',
    "seconds": "<footer>Generated at {}</footer>",
    "minutes": "<p>It is {} here.</p>",
    "unix-time": '<script src="/app.js?t={}"></script>',
    "render-time": "<!-- rendered in {} s -->",
    "backend": "<!-- served by {} -->",
    "repeated": '<div id="block-{}">A block.</div>',
    "padding": "<!-- padding: {} -->",
    "order": '<ul class="topics">{}</ul>',
    "advert": "<aside>{}</aside>",
    "layout": "{}",
}


def version_in(body: bytes) -> int:
    found = _VERSION.search(body)
    if found is None:
        raise ValueError("this is not an object of the mock origin")
    return int(found[1])


def _values(kind: NoiseKind, random: Random, now: float, backend: int) -> list[str]:
    match kind:
        case "number":
            return [str(random.randrange(250))]
        case "nonce":
            return [random.randbytes(5).hex()]
        case "uuid":
            return [str(uuid.UUID(bytes=random.randbytes(16), version=4))]
        case "base64":
            return [base64.b64encode(random.randbytes(32)).decode()]
        case "seconds":
            return [time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(now))]
        case "minutes":
            return [time.strftime("%I:%M %p", time.gmtime(now + 5.5 * 3600))]
        case "unix-time":
            return [str(int(now))]
        case "render-time":
            return [f"{random.lognormvariate(-3, 0.5):.4f}"]
        case "backend":
            return [f"web-{backend + 1}"]
        case "repeated":
            return [random.randbytes(4).hex() for _ in range(12)]
        case "padding":
            return ["".join(random.choices("abcdefghijklmnop", k=random.randrange(1, 200)))]
        case "order":
            return random.sample(_TOPICS, len(_TOPICS))
        case "advert":
            return ["".join(random.choices(_ADVERTS, k=random.randrange(1, 4)))]
        case "layout":
            return ["<hr>" * random.randrange(50)]


def render(
    key: str,
    version: int,
    *,
    format: str,
    size: int,
    noise: Sequence[NoiseKind],
    random: Random,
    now: float,
    backend: int,
) -> bytes:
    """About `size` bytes, and the noise on top."""
    title = f"object {key} version {version}"
    parts = {kind: _values(kind, random, now, backend) for kind in noise}
    if format == "json":
        fields = {kind: each if len(each) > 1 else each[0] for kind, each in parts.items()}
        return json.dumps({"title": title, **fields, "text": "." * (size - 50)}).encode()
    if format == "html":
        if "order" in parts:
            parts["order"] = ["".join(f"<li>{topic}</li>" for topic in parts["order"])]
        lines = [_HTML[kind].format(value) for kind, each in parts.items() for value in each]
        text = f"<p>{'.' * (size - 60)}</p>"
        return "\n".join(["<!doctype html>", f"<h1>{title}</h1>", *lines, text, ""]).encode()
    lines = [f"{kind}: {' '.join(each)}\n" for kind, each in parts.items()]
    return "".join([f"{title}\n".ljust(size - 1, "."), "\n", *lines]).encode()
