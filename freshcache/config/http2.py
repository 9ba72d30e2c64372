"""The `[http2]` table. The docstrings are the text of the configuration reference."""

from pydantic import Field

from ..options import Options
from ..units import Size


class Http2(Options):
    enabled: bool = True
    """Whether clients may speak HTTP/2: by ALPN over TLS, or with prior knowledge."""
    streams: int = Field(default=128, ge=1, le=10_000)
    """Requests that one connection may have open. Clients are told, and wait or open another."""
    resets: int = Field(default=500, ge=1, le=1_000_000)
    """Streams that one connection may cancel or break in ten seconds. Above it the connection ends."""
    upload_window: Size = Field(default=128 * 1024, ge=64 * 1024, le=16 * 1024 * 1024)
    """How much of a request's body a client may send before the origin has taken it."""
