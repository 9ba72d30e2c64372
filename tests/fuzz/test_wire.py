"""Heads and framing: splits do not matter, h11 agrees, and no line can be injected."""

import re

import h11

from freshcache.config.schema import Limits
from freshcache.proxy.net import heads
from freshcache.proxy.net.framing import Malformed

LIMITS = Limits()
ENDS = [
    b'Transfer-Encoding: chunked\r\n\r\n3;a="b"\r\nabc\r\n0A\r\n0123456789\r\n0\r\nT: v\r\n\r\nNEXT',
    b"Content-Length: 3\r\nConnection: keep-alive\r\n\r\nabcNEXT",
    b"Accept: a, b\r\nX:\r\n\r\nNEXT",
]


def body(framing, data, at, step):
    """The content and where the message ends, which is None if it has not ended."""
    content = b""
    while framing and not framing.done and at < len(data):
        piece, used = framing.take(data[at : at + step], 0)
        content, at = content + piece, at + used
    return content, at if not framing or framing.done else None


def outcome(*arguments):
    try:
        return body(*arguments)
    except Malformed:
        return None


def agrees_with_h11(reader, data, ours):
    """h11 may refuse what we accept, such as a space before a chunk extension."""
    reader.receive_data(data)
    content = b""
    try:
        while not isinstance(event := reader.next_event(), h11.EndOfMessage):
            if event is h11.NEED_DATA:
                assert ours[1] is None
                return False
            content += getattr(event, "data", b"")
    except h11.RemoteProtocolError:
        return False
    assert ours == (content, len(data) - len(reader.trailing_data[0]))
    return True


def assert_single_lines(pairs):
    for name, value in pairs:
        assert re.fullmatch(rb"[-!#$%&'*+.^_`|~\w]+", name)
        assert not re.search(rb"[\r\n\0]", value)


def test_requests(fuzz):
    def check(data, chance):
        head, ended, _ = data.partition(b"\r\n\r\n")
        try:
            if not ended:
                return heads.check_start(data, LIMITS)
            request = heads.read_request(head := head + ended, LIMITS)
            framings = heads.request_framing(request), heads.request_framing(request)
        except heads.BadRequest:
            return False
        heads.check_start(head[: chance.randrange(1, len(head))], LIMITS)
        assert_single_lines(request.fields.pairs)
        assert not re.search(rb"[\0- ]", request.method + request.target)
        whole = outcome(framings[0], data, len(head), len(data))
        assert whole == outcome(framings[1], data, len(head), chance.randint(1, 9))
        return whole and agrees_with_h11(h11.Connection(h11.SERVER), data, whole)

    fuzz([b"POST /a?b HTTP/1.1\r\nHost: a\r\n" + end for end in ENDS], check)


def test_replies(fuzz):
    def check(data, chance):
        if not (end := heads.END_OF_REPLY_HEAD.search(data)):
            return False
        try:
            head = heads.ReplyHead(data[: end.end()])
            framings = head.framing(False), head.framing(False)
        except Malformed:
            return False
        assert_single_lines([*head.headers.pairs, (b"reason", head.reason)])
        whole = outcome(framings[0], data, end.end(), len(data))
        assert whole == outcome(framings[1], data, end.end(), chance.randint(1, 9))
        if whole is None or head.status < 200 or re.search(rb"(?<!\r)\n", data[end.end() :]):
            return False  # in chunks, h11 reads on past a bare line feed
        reader = h11.Connection(h11.CLIENT)
        reader.send(h11.Request(method="GET", target="/", headers=[("Host", "a")]))
        return agrees_with_h11(reader, data, whole)

    fuzz([b"HTTP/1.1 200 OK\r\n" + end for end in ENDS], check)
