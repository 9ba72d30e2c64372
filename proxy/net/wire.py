"""The replies that the proxy makes up itself."""

from http import HTTPStatus

from ..rules.fields import format_date

CLOSE = b"Connection: close\r\n\r\n"
KEEP_ALIVE = b"Connection: keep-alive\r\n\r\n"


def own_head(
    status: int, length: int, detail: str, now: float, kind: bytes = b"text/plain"
) -> bytes:
    """A head up to its `Connection` line."""
    return (
        b"HTTP/1.1 %d %b\r\nDate: %b\r\nContent-Type: %b; charset=utf-8\r\nContent-Length: %d\r\n"
        b"Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n"
        b"Cache-Status: freshcache; %b\r\n"
    ) % (
        status,
        HTTPStatus(status).phrase.encode(),
        format_date(int(now)),
        kind,
        length,
        detail.encode(),
    )


def refusal(status: int, message: str, now: float) -> bytes:
    """A whole reply, after which the connection closes."""
    body = message.encode() + b"\n"
    return own_head(status, len(body), "detail=refused", now) + CLOSE + body
