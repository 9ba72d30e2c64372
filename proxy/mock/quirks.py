"""The ways in which real applications differ from a well-behaved origin."""

from typing import Literal

from pydantic import Field

from freshcache.options import Options

NoiseKind = Literal[
    "number",
    "nonce",
    "uuid",
    "base64",
    "seconds",
    "minutes",
    "unix-time",
    "render-time",
    "backend",
    "repeated",
    "padding",
    "order",
    "advert",
    "layout",
]


class Quirks(Options):
    """The defaults are those of an origin that does everything right."""

    noise: tuple[NoiseKind, ...] = ()
    """What differs from one rendering of an object to the next."""
    format: Literal["text", "html", "json"] = "text"
    etag: Literal["version", "hash", "none"] = "version"
    """What the `ETag` is made from: the version, or the body with its noise."""
    last_modified: Literal["true", "moving", "none"] = "true"
    """`moving` is never more than a minute ago, however old the object is."""
    backends: int = Field(default=1, ge=1, le=100)
    """How many servers answer, each with its own `ETag` and `Last-Modified` for the same content."""
    version: Literal["counter", "constant", "timestamp", "per-backend"] = "counter"
    """What the version header holds."""
    purge_by: Literal["url", "tag"] = "url"
    """How a `PURGE` names an object."""
    negotiates: bool = False
    """Answer `Accept: application/json` in JSON, and send no `Vary` for it."""
    gzip: Literal["never", "direct", "always"] = "never"
    """`direct` does not compress for a request that has `Via`."""
