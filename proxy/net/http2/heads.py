"""Between HTTP/2's header lists and the cache's messages. These do no I/O.

The library has refused what RFC 9113 section 8 calls malformed: names that are not lower-case
tokens, values with control bytes or outer space, connection-specific fields, misplaced or missing
pseudo-headers, and a body that differs from its `content-length`. The rules here are HTTP/1's.
"""

from functools import lru_cache

from freshcache.config.schema import Limits

from ...rules.fields import Pair, parse_lines
from ...rules.urls import normal_host
from ..heads import BadRequest, check_method_and_target
from ..messages import Fields, Request, Response

_OF_A_CONNECTION = frozenset(
    b"connection keep-alive proxy-connection te transfer-encoding upgrade".split()
)
_LONGEST_KEPT = 2048


class RequestReader:
    """A client often sends the same fields as in its last request, and they are not read again."""

    __slots__ = ("_fields", "_given", "_size")

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._given: object = None

    def read(self, headers: tuple[Pair, ...], ended: bool, limits: Limits) -> Request:
        """`ended` says that no body follows. Raises BadRequest."""
        count = 4
        if len(headers) < 4 or not headers[3][0].startswith(b":"):
            count = sum(name.startswith(b":") for name, _ in headers)
        pseudo = dict(headers[:count])
        method, target = pseudo[b":method"], pseudo.get(b":path", b"/")
        check_method_and_target(method, target, limits)
        given = headers[count:], pseudo.get(b":authority"), pseudo[b":scheme"], ended
        if given != self._given:
            self._fields, self._size = _fields(*given, limits)
            self._given = given
        if self._size + len(target) > limits.header_size:
            raise BadRequest(431, f"the request's head is larger than {limits.header_size} bytes")
        return Request(method, target, b"2.0", self._fields)


def _fields(
    lines: tuple[Pair, ...], authority: bytes | None, scheme: bytes, ended: bool, limits: Limits
) -> tuple[Fields, int]:
    """As HTTP/1.1 would have brought them, and their size there."""
    if scheme.lower() not in (b"https", b"http"):
        raise BadRequest(400, "malformed request: the scheme must be http or https")
    named, pairs = dict(lines), list(lines)
    if authority is not None:
        if (host := named.get(b"host")) is None:
            pairs.insert(0, (b"host", authority))
        elif normal_host(host) != normal_host(authority):
            raise BadRequest(400, "malformed request: Host differs from :authority")
    if len(named) < len(lines) and b"cookie" in named:
        crumbs = b"; ".join([value for name, value in lines if name == b"cookie" and value])
        pairs = [pair for pair in pairs if pair[0] != b"cookie"]
        pairs.append((b"cookie", crumbs))
    if len(pairs) > limits.header_count:
        raise BadRequest(431, f"the request has more than {limits.header_count} headers")
    size = sum(map(len, map(b"".join, pairs))) + 4 * len(pairs)
    if not ended and b"content-length" not in named:
        pairs.append((b"transfer-encoding", b"chunked"))
    return Fields(pairs), size


def _pairs(lines: bytes) -> tuple[Pair, ...]:
    lowered = ((name.lower(), value.strip(b" \t")) for name, value in parse_lines(lines))
    return tuple([pair for pair in lowered if pair[0] not in _OF_A_CONNECTION])


def _head(status: int, lines: bytes) -> tuple[Pair, ...]:
    pairs = _pairs(lines)
    if status < 200 or status == 204:  # clients take a length here for a malformed response
        pairs = tuple(pair for pair in pairs if pair[0] != b"content-length")
    return ((b":status", b"%d" % status), *pairs)


_known_head, _known_notes = lru_cache(2048)(_head), lru_cache(512)(_pairs)


def response_head(response: Response, notes: bytes) -> tuple[Pair, ...]:
    if len(response.fields) + len(notes) > _LONGEST_KEPT:
        return _head(response.status, response.fields + notes)
    return _known_head(response.status, response.fields) + _known_notes(notes)
