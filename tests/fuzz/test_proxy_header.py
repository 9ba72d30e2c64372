"""The PROXY header's parser."""

from ipaddress import ip_address

from freshcache.proxy.net.framing import Malformed
from freshcache.proxy.net.proxy_protocol import LONGEST_HEADER, UNKNOWN, parse

START = b"\r\n\r\n\0\r\nQUIT\n"
SAMPLES = [
    b"PROXY TCP4 192.0.2.7 192.0.2.1 50000 443\r\nGET / HTTP/1.1\r\n",
    b"PROXY TCP6 2001:db8::7 ::ffff:192.0.2.1 1 65535\r\n\x16\x03\x01",
    b"PROXY UNKNOWN ::1 ::1 1 2\r\n",
    START + b"\x21\x11\x00\x12" + bytes(range(12)) + b"\x04\x00\x03abcGET",
    START + b"\x21\x21\x00\x24" + bytes(range(36)),
    START + b"\x20\x00\x00\x00PRI",
]


def test_a_header_is_refused_or_names_an_address_however_it_is_divided(fuzz):
    def check(data, chance):
        try:
            header = parse(data)
        except Malformed:
            return False
        if header is None:
            assert len(data) < LONGEST_HEADER
            return False
        assert header.size <= min(len(data), LONGEST_HEADER)
        if header.client != UNKNOWN:
            assert str(ip_address(header.client.decode())).encode() == header.client
        assert parse(data[: header.size]) == header
        assert parse(data[: chance.randrange(header.size)]) is None
        return True

    fuzz(SAMPLES, check)
