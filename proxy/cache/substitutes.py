"""The 304 or the range that a request asks for in place of a whole response."""

from functools import lru_cache
from typing import cast

from ..net.messages import Response
from ..rules import conditional
from ..rules.fields import Getter, Headers, parse_lines, serialize

_VALIDATORS = frozenset({b"etag", b"last-modified", b"date"})
_LONGEST_KNOWN = 2048


def not_modified(request: Getter, response: Response) -> Response | None:
    if not 200 <= response.status < 300:
        return None
    fields = response.fields
    validators, answer = (_known_304 if len(fields) <= _LONGEST_KNOWN else _as_304)(fields)
    return answer if conditional.not_modified(request, validators.get) else None


def _as_304(fields: bytes) -> tuple[dict[bytes, bytes], Response]:
    headers = Headers(parse_lines(fields))
    validators = {name: headers.combined[name] for name in headers.combined.keys() & _VALIDATORS}
    return validators, Response(
        304, b"Not Modified", serialize(headers.only(conditional.NOT_MODIFIED_HEADERS)), b""
    )


_known_304 = lru_cache(2048)(_as_304)


def content_range(part: range, length: int) -> bytes:
    return b"Content-Range: bytes %d-%d/%d\r\n" % (part.start, part.stop - 1, length)


def unsatisfiable(headers: Headers, length: int) -> Response:
    fields = serialize(headers.only({b"date", b"via", b"etag"}))
    fields += b"Content-Range: bytes */%d\r\nContent-Length: 0\r\n" % length
    return Response(416, b"Range Not Satisfiable", fields, b"")


def partial(request: Getter, response: Response) -> Response | None:
    headers, length = Headers(parse_lines(response.fields)), len(response.body)
    part = conditional.byte_range(request, headers, length) if response.status == 200 else None
    if part is None:
        return None
    if not part:
        return unsatisfiable(headers, length)
    fields = serialize(headers.without({b"content-length", b"content-range"}))
    fields += content_range(part, length) + b"Content-Length: %d\r\n" % len(part)
    # A view, so that many slow clients hold one body between them.
    return Response(
        206,
        b"Partial Content",
        fields,
        cast(bytes, memoryview(response.body)[part.start : part.stop]),
    )
