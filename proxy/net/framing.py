"""Where a body ends (RFC 9112 section 6). These do no I/O."""

import re
from typing import Protocol

_TOKEN = rb"[-!#$%&'*+.^_`|~0-9A-Za-z]++"
_QUOTED = rb'"(?:[\t !#-\[\]-~\x80-\xff]|\\[\t -~\x80-\xff])*+"'
_SIZE = re.compile(
    rb"0*([0-9A-Fa-f]{1,15})(?:[ \t]*+;[ \t]*+%b(?:[ \t]*+=[ \t]*+(?:%b|%b))?+)*+[ \t]*+"
    % (_TOKEN, _TOKEN, _QUOTED)
)
_TRAILER = re.compile(_TOKEN + rb":[\t -~\x80-\xff]*+")
_LONGEST_LINE = 16 * 1024
_MOST_TRAILERS = 200


class Malformed(ValueError):
    """Bytes that are no HTTP, or that two readers might read differently."""


class Framing(Protocol):
    done: bool

    def take(self, data: bytes, at: int) -> tuple[bytes, int]:
        """The content in `data` from `at` on, and where the body's own bytes end."""


class Sized:
    def __init__(self, length: int) -> None:
        self._left = length
        self.done = not length

    def take(self, data: bytes, at: int) -> tuple[bytes, int]:
        piece = data[at : at + self._left]
        self._left -= len(piece)
        self.done = not self._left
        return piece, at + len(piece)


class UntilClose:
    done = False

    def take(self, data: bytes, at: int) -> tuple[bytes, int]:
        return data[at:], len(data)


class Chunked:
    """Extensions and trailers are checked and dropped.

    llhttp refuses the space that the RFC allows before an extension, so this is our own.
    """

    def __init__(self, bare_line_feeds: bool) -> None:
        self.done = False
        self._bare_line_feeds = bare_line_feeds
        self._left = 0
        self._line = b""
        self._after_data = False
        self._trailers: int | None = None

    def take(self, data: bytes, at: int) -> tuple[bytes, int]:
        pieces = []
        while at < len(data) and not self.done:
            if self._left:
                pieces.append(piece := data[at : at + self._left])
                self._left -= len(piece)
                at += len(piece)
                continue
            end = data.find(b"\n", at, at + _LONGEST_LINE + 1) + 1 or len(data)
            line, at = self._line + data[at:end], end
            if len(line) > _LONGEST_LINE:
                raise Malformed("a line in a chunked body is too long")
            self._line = b"" if line.endswith(b"\n") else line
            if not self._line:
                self._read(line)
        return b"".join(pieces), at

    def _read(self, line: bytes) -> None:
        if not (line.endswith(b"\r\n") or self._bare_line_feeds):
            raise Malformed("a line in a chunked body does not end with CRLF")
        line = line[:-1].removesuffix(b"\r")
        if self._after_data:
            self._after_data = False
            if line:
                raise Malformed("a chunk is longer than its stated size")
        elif self._trailers is not None:
            self._trailers += 1
            self.done = not line
            if line and (self._trailers > _MOST_TRAILERS or not _TRAILER.fullmatch(line)):
                raise Malformed("the trailers are malformed or too many")
        elif not (size := _SIZE.fullmatch(line)):
            raise Malformed("a chunk's size is malformed")
        elif left := int(size[1], 16):
            self._left, self._after_data = left, True
        else:
            self._trailers = 0
