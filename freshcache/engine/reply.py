"""What the engine is told about a reply from the origin."""

from dataclasses import dataclass


@dataclass(slots=True)
class Reply:
    size: int
    digest: int
    """Equal for equal content; never 0."""
    started: float
    """When the request was sent. The content is known to be current as of then, not later."""
    version: int | None = None
    modified_ago: float | None = None
    lifetime: float = 0.0
    """The freshness that the origin grants, counted from `started`."""
    stale: float = 0.0
    """The origin's stale-while-revalidate window."""
    behind: int = 0
    """Updates notified while the reply was on its way."""
    variant: int = 0
    """Tells the variants of one key apart."""
    refreshable: bool = True
    """False if the request cannot be repeated without its client."""
    stamp: int | None = None
    """Its `Last-Modified`. It counts only beside `modified_ago`."""
    basis: int = 0
    """How the digest was made. Digests of different bases say nothing about each other."""
    unclear: bool = False
    """True if the driver cannot tell this key's updates from its noise."""
    seconds: float | None = None
    """How long the origin took over it."""
