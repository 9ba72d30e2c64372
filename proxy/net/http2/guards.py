"""What one HTTP/2 connection may cost, and the names under which excesses are counted."""

import struct
from enum import StrEnum

from ngh2 import Configuration, Connection, ErrorCode, Role, Setting

from freshcache.config.http2 import Http2
from freshcache.config.schema import Limits

RESET_PERIOD = 10.0
OVERHEAD, OVERHEAD_A_SECOND = 256 * 1024, 16 * 1024
"""Bytes of frames that bring no request, no body, and no room for a body that is being sent."""
_FRAME = 16 * 1024
_LARGEST_WINDOW = 2**31 - 1


class Refusal(StrEnum):
    CONNECTIONS = "connections"
    STREAMS = "streams"
    RESETS = "resets"
    HEADERS = "headers"
    CONTINUATIONS = "continuations"
    FLOOD = "flood"
    MALFORMED = "malformed"
    PROTOCOL = "protocol"
    TIMEOUT = "timeout"


def refusal_in(message: str) -> Refusal:
    """The library tells its limits apart only in words."""
    for words, refusal in (
        ("concurrent streams", Refusal.STREAMS),
        ("header list", Refusal.HEADERS),
        ("CONTINUATION", Refusal.CONTINUATIONS),
        ("Flooding", Refusal.FLOOD),
    ):
        if words in message:
            return refusal
    return Refusal.PROTOCOL


class Allowance:
    """An amount that is spent, and that grows back at `rate` a second."""

    __slots__ = ("_at", "_left", "_most", "_rate")

    def __init__(self, most: float, rate: float, now: float) -> None:
        self._most = self._left = most
        self._rate, self._at = rate, now

    def spend(self, amount: float, now: float) -> bool:
        """Whether there was enough."""
        left = min(self._most, self._left + (now - self._at) * self._rate) - amount
        self._left, self._at = min(self._most, left), now
        return left >= 0


def largest_head(limits: Limits) -> int:
    """Up to this a head is read, so that one above the limits gets its 431 and harms no other."""
    return 2 * limits.header_size + 32 * _most_fields(limits)


def _most_fields(limits: Limits) -> int:
    return max(1024, 2 * limits.header_count)  # a browser sends each cookie as a field


def open_protocol(http2: Http2, limits: Limits) -> Connection:
    protocol = Connection(
        Role.SERVER,
        Configuration(
            auto_window_update=False,
            max_send_header_block_length=2 * limits.reply_header_size + 64 * 1024,
            max_inbound_header_list_size=largest_head(limits),
            max_inbound_header_count=_most_fields(limits),
            max_continuations=largest_head(limits) // _FRAME + 1,
            stream_reset_rate_limit=(2 * http2.resets + 1000, http2.resets),  # ours comes first
        ),
    )
    protocol.initiate_connection(
        {
            Setting.MAX_CONCURRENT_STREAMS: http2.streams,
            Setting.INITIAL_WINDOW_SIZE: http2.upload_window,
            Setting.MAX_HEADER_LIST_SIZE: largest_head(limits),
            Setting.NO_RFC7540_PRIORITIES: 1,  # so that those of RFC 9218 count
        }
    )
    # Only the streams' windows bind, so uploads that wait for the origin never starve another.
    # A window is renewed when half of it is free.
    protocol.set_local_window_size(min(_LARGEST_WINDOW, 2 * http2.streams * http2.upload_window))
    return protocol


def goaway(last_stream: int, code: ErrorCode, message: str) -> bytes:
    """The frame, for when the library has given a connection up and will make no more."""
    payload = struct.pack(">II", last_stream, code) + message.encode()
    return struct.pack(">IBI", len(payload) << 8 | 7, 0, 0) + payload
