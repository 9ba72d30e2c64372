"""The heads of requests and replies. These do no I/O.

llhttp reads the header fields, strictly. The first line is ours, because llhttp knows only a
fixed list of methods and only ASCII targets.
"""

import re
from collections.abc import Callable
from typing import Any

from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser, HttpResponseParser

from freshcache.config.schema import Limits

from ..rules.fields import Headers, Pair, members
from .framing import Chunked, Framing, Malformed, Sized, UntilClose
from .messages import Fields, Request

_METHOD = rb"[A-Z][A-Z0-9_-]{0,31}"
_TARGET = rb"[!-~\x80-\xff]"
_REQUEST_LINE = re.compile(rb"(%b) ++(%b++) ++HTTP/(\d\.\d)\r\n" % (_METHOD, _TARGET))
_IS_METHOD, _IS_TARGET = re.compile(_METHOD).fullmatch, re.compile(_TARGET + b"++").fullmatch
_NO_CONNECT = "CONNECT is not supported: this is a reverse proxy"
_LINE_SO_FAR = re.compile(rb"%b(?: ++%b*+(?: ++[HTP/.\d]{0,8}\r?)?)?" % (_METHOD, _TARGET))
_BARE_LINE_FEED = re.compile(rb"\n(?<!\r\n)")
_STATUS_LINE = re.compile(rb"HTTP/1\.([01]) ([1-9]\d\d)(?: ([\t -~\x80-\xff]*+))?\r?\n")
_COMPRESSED = re.compile(rb"gzip|deflate|compress|,", re.IGNORECASE)
"""We offer no transfer coding but chunked. Under any other name a body ends with its connection."""
_MOST_REPLY_HEADERS = 1000
END_OF_REPLY_HEAD = re.compile(rb"\n\r?\n")


class BadRequest(Exception):
    """A request that cannot be read any further."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class _Callbacks:
    """What httptools looks for. Naming them all spares it a failed search for each."""

    on_header: Any = None
    on_message_begin = on_url = on_status = on_headers_complete = on_body = None
    on_message_complete = on_chunk_header = on_chunk_complete = None


def _parse(head: bytes, on_header: Callable[[bytes, bytes], None]) -> None:
    (callbacks := _Callbacks()).on_header = on_header
    if head.startswith(b"GET"):
        parser: Any = HttpRequestParser(callbacks)
    else:
        parser = HttpResponseParser(callbacks)
        parser.set_dangerous_leniencies(lenient_optional_cr_before_lf=True)
    try:
        parser.feed_data(head)
    except HttpParserUpgrade:
        pass  # it has read them all
    except HttpParserError as error:
        raise Malformed(str(error)) from None


def _read_fields(first_line: bytes, lines: bytes) -> list[Pair]:
    """A dictionary gathers them without a call to Python, and will do unless a name is repeated."""
    found: dict[bytes, bytes] = {}
    _parse(first_line + lines, found.__setitem__)
    if len(found) == lines.count(b"\n") - 1:
        return list(zip(found, map(bytes.rstrip, found.values()), strict=False))
    pairs: list[Pair] = []
    _parse(first_line + lines, lambda name, value: pairs.append((name, value.rstrip())))
    return pairs


def stays_open(connection: bytes | None, old: bool) -> bool:
    if connection is None or connection == b"keep-alive":
        return not old or connection is not None
    options = members(connection.lower())
    return b"close" not in options and (not old or b"keep-alive" in options)


def check_start(data: bytes, limits: Limits) -> None:
    """Raises BadRequest unless these bytes may yet become a request's head."""
    line, ended, _ = data.partition(b"\n")
    if len(line) > limits.url_length + 64:
        raise BadRequest(414, f"the URL is longer than {limits.url_length} bytes")
    if len(data) > limits.header_size:
        raise BadRequest(431, f"the request's head is larger than {limits.header_size} bytes")
    if not (_REQUEST_LINE.match(data) if ended else _LINE_SO_FAR.fullmatch(line)):
        raise BadRequest(400, "malformed request: the first line is not METHOD TARGET HTTP/1.1")
    if _BARE_LINE_FEED.search(data):
        raise BadRequest(400, "malformed request: a line does not end with CRLF")


def read_request(head: bytes, limits: Limits, last: Fields | None = None) -> Request:
    """`head` ends with its empty line. Raises BadRequest.

    A client often sends the same fields as in its `last` request, and they are not read again.
    """
    line = _REQUEST_LINE.match(head)
    if line is None or len(head) > limits.header_size:
        check_start(head, limits)
    assert line is not None
    method, target, version = line.groups()
    if len(target) > limits.url_length:
        raise BadRequest(414, f"the URL is longer than {limits.url_length} bytes")
    if version != b"1.1" and version != b"1.0":
        raise BadRequest(
            505 if version > b"1" else 400, "a request line must end with HTTP/1.1 or HTTP/1.0"
        )
    if method == b"CONNECT":
        raise BadRequest(501, _NO_CONNECT)
    lines = head[line.end() :]
    if last is not None and last.text == lines:
        return Request(method, target, version, last)
    try:
        pairs = _read_fields(b"GET / HTTP/1.1\r\n", lines)
    except Malformed as error:
        raise BadRequest(400, f"malformed request: {error}") from None
    if len(pairs) > limits.header_count:
        raise BadRequest(431, f"the request has more than {limits.header_count} headers")
    return Request(method, target, version, Fields(pairs, lines))


def check_method_and_target(method: bytes, target: bytes, limits: Limits) -> None:
    """Raises BadRequest unless `read_request` would take them as a request line."""
    if method != b"GET":
        if method == b"CONNECT":
            raise BadRequest(501, _NO_CONNECT)
        if not _IS_METHOD(method):
            raise BadRequest(400, "malformed request: the method is not a word in capitals")
    if len(target) > limits.url_length:
        raise BadRequest(414, f"the URL is longer than {limits.url_length} bytes")
    if not _IS_TARGET(target):
        raise BadRequest(400, "malformed request: the target holds a space or a control byte")


def request_framing(request: Request) -> Framing | None:
    """None if it has no body. Raises BadRequest."""
    get = request.fields.get
    if (coding := get(b"transfer-encoding")) is not None:
        if (
            request.version == b"1.0"
            or coding.lower() != b"chunked"
            or get(b"content-length") is not None
        ):
            raise BadRequest(400, "the only Transfer-Encoding accepted is chunked, in HTTP/1.1")
        return Chunked(bare_line_feeds=False)
    length = stated_length(get(b"content-length"))
    return Sized(length) if length else None


def stated_length(value: bytes | None) -> int | None:
    """The parser has seen that it is one number, but lets it have any number of leading zeros."""
    return None if value is None else int(value.lstrip(b"0") or b"0")


class ReplyHead:
    """Raises Malformed. `head` ends with its empty line."""

    def __init__(self, head: bytes) -> None:
        line = _STATUS_LINE.match(head)
        if line is None:
            raise Malformed("the status line is malformed")
        pairs = _read_fields(b"HTTP/1.1 200 OK\r\n", head[line.end() :])
        if len(pairs) > _MOST_REPLY_HEADERS:
            raise Malformed("the head has too many lines")
        self.status, self.reason = int(line[2]), line[3] or b""
        self.headers = headers = Headers(pairs)
        self.length = stated_length(headers.get(b"content-length"))
        self.stays_open = stays_open(headers.get(b"connection"), line[1] == b"0")

    def framing(self, bodiless: bool) -> Framing:
        if bodiless or self.status in (204, 304):
            return Sized(0)
        coding = self.headers.get(b"transfer-encoding")
        if coding is None:
            return UntilClose() if self.length is None else Sized(self.length)
        if _COMPRESSED.search(coding) or self.length is not None:
            raise Malformed("the body has a transfer coding that was not offered")
        return Chunked(bare_line_feeds=True) if coding.lower() == b"chunked" else UntilClose()
