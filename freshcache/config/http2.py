"""The `[http2]` table. The docstrings are the text of the configuration reference."""

from ..options import Options


class Http2(Options):
    enabled: bool = True
    """Whether clients may speak HTTP/2: by ALPN over TLS, or with prior knowledge."""
