"""Turns a client's bytes into requests, on httptools, within the configured limits."""

from typing import Any

from httptools import HttpParserCallbackError, HttpParserError, HttpParserUpgrade, HttpRequestParser

from freshcache.config.schema import Limits

from .request import SHAPES, Request, Shape, new_shape
from .upload import Upload

_FOREIGN_METHODS = (b"BAN ", b"PURGEKEYS ", b"PURGETAGS ")
_LONGEST_METHOD = max(map(len, _FOREIGN_METHODS))


class Refused(Exception):
    """A request that cannot be read any further."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class RequestReader:
    """The parsing half of a connection. The `on_*` methods are httptools' callbacks."""

    __slots__ = (
        "_foreign_method",
        "_framing",
        "_start",
        "limits",
        "names",
        "parser",
        "status",
        "tunnel",
        "unparsed",
        "upload",
        "url",
        "values",
    )

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.parser: Any = HttpRequestParser(self)
        self.url = b""
        self.names: list[bytes] = []
        self.values: list[bytes] = []
        self.unparsed = 0
        """Bytes read since the last head, piece of body or end of message."""
        self.upload: Upload | None = None
        self.tunnel = False
        self._start = b""
        """The beginning of an unfinished head, while it may yet spell a foreign method."""
        self._foreign_method = b""
        self._framing = b""
        """The framing headers of a body that the parser is about to skip."""

    def take_plain(self, shape: Shape, target: bytes, values: list[bytes]) -> bool:
        """Answer a plain keep-alive GET at once, if that can be done."""
        raise NotImplementedError

    def take(self, request: Request) -> None:
        raise NotImplementedError

    def flow(self) -> None:
        """The upload filled or emptied."""
        raise NotImplementedError

    def on_url(self, piece: bytes) -> None:
        self.url += piece

    def on_header(self, name: bytes, value: bytes) -> None:
        self.names.append(name)
        self.values.append(value)

    def on_headers_complete(self) -> None:
        names, values, target, parser = self.names, self.values, self.url, self.parser
        self.names, self.values, self.url = [], [], b""
        limits = self.limits
        if (
            self.unparsed > limits.url_length
            or self.unparsed > limits.header_size
            or len(names) > limits.header_count
        ):
            size = len(target) + sum(map(len, names)) + sum(map(len, values)) + 4 * len(names)
            self._check_limits(target, len(names), size)
        self.unparsed = 0
        shape = SHAPES.get(b":".join(names)) or new_shape(names)
        method, keep_alive = parser.get_method(), parser.should_keep_alive()
        if (
            shape.plain
            and keep_alive
            and method == b"GET"
            and self.take_plain(shape, target, values)
        ):
            return
        if self._framing:
            self._framing = b""  # this was our own head, which leads the parser into the body
            return
        request = Request(self._foreign_method or method, target, shape, values, keep_alive)
        self._foreign_method = b""
        version = parser.get_http_version()
        if version not in ("1.1", "1.0"):
            raise Refused(
                505 if version > "1" else 400, "only HTTP/1.0 and HTTP/1.1 are spoken here"
            )
        request.old = version == "1.0"
        if method == b"CONNECT":
            raise Refused(501, "CONNECT is not supported: this is a reverse proxy")
        if shape.framed:
            self._expect_body(request)
        if parser.should_upgrade():
            self._upgrade(request)
        self.take(request)

    def on_body(self, piece: bytes) -> None:
        self.unparsed = 0
        if self.upload is not None:
            self.upload.feed(piece)

    def on_message_complete(self) -> None:
        if self.upload is not None and not (self.tunnel or self._framing):
            self.upload.finish()
            self.upload = None
            self.unparsed = 0
            self.names, self.values = [], []  # trailers must not join the next request

    def _expect_body(self, request: Request) -> None:
        coding = request.get(b"transfer-encoding")
        if coding is not None and (request.old or coding.lower() != b"chunked"):
            raise Refused(400, "the only Transfer-Encoding accepted is chunked, in HTTP/1.1")
        if coding or (request.get(b"content-length") or b"").strip(b"0"):
            request.body = self.upload = Upload(self.flow)

    def _upgrade(self, request: Request) -> None:
        if request.body is not None:
            # httptools skips the body of any upgrade request, which would then pass for a request.
            length = request.get(b"content-length")
            self._framing = (
                b"Content-Length: " + length if length else b"Transfer-Encoding: chunked"
            )
        elif request.wants_websocket:
            self.tunnel, request.keep_alive = True, False
            request.body = self.upload = Upload(self.flow)

    def unfinished(self, data: bytes) -> None:
        """`data` was parsed and left something open."""
        if self.unparsed < _LONGEST_METHOD:
            self._start = self._start[: self.unparsed - len(data)] + data
        self._check_limits(self.url, len(self.names), self.unparsed)

    def recover(self, data: bytes, error: Exception) -> bytes:
        """Handle what the parser raised on `data`. Returns what is still to be parsed."""
        if isinstance(error, HttpParserUpgrade):
            rest = data[error.args[0] :]
            if self._framing:
                self.parser = HttpRequestParser(self)
                return b"PUT / HTTP/1.1\r\n%b\r\n\r\n%b" % (self._framing, rest)
            return rest
        if isinstance(error, HttpParserCallbackError):
            raise error.__context__ or error
        assert isinstance(error, HttpParserError)
        # llhttp does not know these methods. Such a request is parsed anew, as a PURGE and as
        # strictly as any other, but only if this read begins at the start of a message.
        earlier = self.unparsed - len(data)
        if 0 <= earlier < _LONGEST_METHOD and not (self.upload or self.url or self._foreign_method):
            whole = self._start[:earlier] + data
            for method in _FOREIGN_METHODS:
                if whole.startswith(method):
                    self.parser, self._foreign_method = HttpRequestParser(self), method.strip()
                    return b"PURGE " + whole[len(method) :]
                if method.startswith(whole):
                    self._start = whole
                    return b""
        raise Refused(400, f"malformed request: {error}")

    def _check_limits(self, target: bytes, count: int, size: int) -> None:
        limits = self.limits
        if len(target) > limits.url_length:
            raise Refused(414, f"the URL is longer than {limits.url_length} bytes")
        if count > limits.header_count:
            raise Refused(431, f"the request has more than {limits.header_count} headers")
        if size > limits.header_size:
            raise Refused(431, f"the request's head is larger than {limits.header_size} bytes")
