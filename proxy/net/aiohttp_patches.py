"""Two things that a proxy needs and aiohttp has no setting for.

Both reach into its private parts, which is why its minor version is pinned. Each has a test.

- It drops request bytes that are not UTF-8, such as a Latin-1 cookie. Its serializer is wrapped,
  and a request that holds such bytes is marked by a header that is never sent.
- It fails a whole reply when the origin sends more than its `Content-Length` in the same read.
  RFC 9112 section 6.3 has the excess discarded.
"""

import re
from functools import partial
from typing import Any

from aiohttp import TCPConnector, http_writer
from aiohttp.client_proto import ResponseHandler

from ..rules.fields import Pair

_MARK = "Freshcache Raw Bytes"  # no real header has a space in its name
_LENGTH = re.compile(rb"\r\ncontent-length: *(\d{1,18})\r", re.IGNORECASE)
_writer: Any = http_writer
_serialize = _writer._serialize_headers


def _serialize_exactly(status_line: str, headers: Any) -> bytes:
    if _MARK not in headers:
        return bytes(_serialize(status_line, headers))
    lines = [f"{name}: {value}" for name, value in headers.items() if name != _MARK]
    return "\r\n".join([status_line, *lines, "", ""]).encode("latin-1")


_writer._serialize_headers = _serialize_exactly


def as_text(target: bytes, pairs: list[Pair]) -> tuple[str, list[tuple[str, str]]]:
    """A request in the form in which aiohttp will send exactly these bytes."""
    try:
        return target.decode(), [(name.decode(), value.decode()) for name, value in pairs]
    except UnicodeDecodeError:
        lines = [(name.decode("latin-1"), value.decode("latin-1")) for name, value in pairs]
        return target.decode("latin-1"), [*lines, (_MARK, "")]


class _WithoutExcess(ResponseHandler):
    def data_received(self, data: bytes) -> None:
        between_replies = self._payload is None or self._payload.is_eof()
        if between_replies and (end := data.find(b"\r\n\r\n") + 4) > 4:
            length = _LENGTH.search(data, 0, end)
            if length and len(data) > end + int(length[1]):
                data = data[: end + int(length[1])]
                self.force_close()  # what else comes on it cannot be told from the next reply
        super().data_received(data)


class Connector(TCPConnector):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        handler: type[ResponseHandler] = _WithoutExcess
        self._factory = partial(handler, loop=self._loop)
