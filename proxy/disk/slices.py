"""Gets the slices of one version of a file: from disk, from another's fetch, or from the origin."""

import asyncio
import re
from collections import Counter
from typing import NamedTuple

from ..cache.core import Cache
from ..cache.counters import Reason
from ..cache.orders import Order
from ..cache.outcomes import Failed
from ..cache.stored import StoredResponse
from ..cache.transaction import Transaction
from ..cache.upstream import Upstream
from ..net.origin_response import OriginError, OriginResponse
from ..rules import codings, sharing
from ..rules.fields import Headers, parse_date
from ..rules.freshness import freshness
from .records import Row
from .shelf import Shelf

_CONTENT_RANGE = re.compile(rb"bytes (\d{1,18})-(\d{1,18})/(\d{1,18})", re.IGNORECASE)


def strong_validator(headers: Headers) -> bytes:
    """What may go in `If-Range` (RFC 9110 section 13.1.5); empty if nothing may."""
    if (tag := headers.get(b"etag")) is not None:
        return tag if tag.startswith(b'"') else b""
    stated = headers.get(b"last-modified", b"")
    modified, date = parse_date(stated), parse_date(headers.get(b"date"))
    return stated if modified is not None and (date or 0) > modified + 1 else b""


def extent(response: OriginResponse) -> tuple[range, int] | None:
    """Which bytes a response holds, and of how many."""
    if response.status == 200 and response.length:
        return range(response.length), response.length
    stated = _CONTENT_RANGE.fullmatch(response.headers.get(b"content-range", b""))
    if response.status != 206 or not stated:
        return None
    part, length = range(int(stated[1]), int(stated[2]) + 1), int(stated[3])
    sound = part and part.stop <= length and response.length in (None, len(part))
    return (part, length) if sound else None


def may_share(order: Order, headers: Headers, at: float) -> bool:
    return not sharing.forbidden(headers) and not sharing.refusal(
        200,
        headers,
        freshness(200, headers, at),
        managed=order.place.route.managed,
        authorized=order.authorized,
        foreign_cookie=order.foreign,
    )


class Source:
    """A response that is being read a slice at a time."""

    def __init__(self, response: OriginResponse, part: range, shared: bool) -> None:
        self.response, self.at, self.stop, self.shared = response, part.start, part.stop, shared
        self._left = b""

    async def take(self, size: int) -> bytes:
        pieces, have = [self._left], len(self._left)
        while have < size:
            if not (piece := await self.response.read()):
                raise OriginError("bad-reply", "a range was cut short")
            pieces.append(piece)
            have += len(piece)
        cut = len(pieces[-1]) - (have - size)
        pieces[-1], self._left = pieces[-1][:cut], pieces[-1][cut:]
        self.at += size
        # Without a stated length, only its end shows that it was the range that it claimed to be.
        if self.at == self.stop and (self._left or await self.response.read()):
            raise OriginError("bad-reply", "a range is longer than it says")
        return b"".join(pieces)


class Supply(NamedTuple):
    """What the downloads of one worker have in common."""

    cache: Cache
    shelf: Shelf
    upstream: Upstream
    fetching: dict[tuple[int, int], asyncio.Future[bytes | None]]
    counts: Counter[str]


class Slices:
    """For one request. Always close it."""

    def __init__(
        self, supply: Supply, tx: Transaction, row: Row, head: StoredResponse, source: Source | None
    ) -> None:
        self._supply, self._tx, self._row, self._head = supply, tx, row, head
        self._source = source
        self._filling = source is not None and not row.record.validator
        """Whether the copy stands or falls with this download."""
        self._keeping = True
        self.from_origin = False

    async def get(self, number: int) -> bytes:
        """Raises OriginError if the slice cannot be had in this version."""
        if self._filling:
            return await self._fetch(number)
        sought, key = self._supply.fetching, (self._row.id, number)
        if (other := sought.get(key)) is not None:
            if (data := await asyncio.shield(other)) is not None:
                return self._overtaking(data)
            return await self._seek(number)
        # Claimed before the disk is asked, whose "not here" may arrive after another's whole fetch.
        claim = sought[key] = asyncio.get_running_loop().create_future()
        data = None
        try:
            return (data := await self._seek(number))
        finally:
            del sought[key]
            claim.set_result(None if self._source and not self._source.shared else data)

    async def _seek(self, number: int) -> bytes:
        supply, row = self._supply, self._row
        if files := await supply.shelf.volume.read(row, range(number, number + 1)):
            supply.shelf.volume.uses[row.id, number] = supply.cache.clock()
            supply.counts["disk"] += 1
            return self._overtaking(files[0])
        if not row.record.validator:
            supply.shelf.discard(self._tx.place, row)
        if not row.record.validator or b"only-if-cached" in self._tx.wanted:
            raise OriginError("bad-reply", "a slice is missing")
        return await self._fetch(number)

    def _overtaking(self, data: bytes) -> bytes:
        """A slice has come another way, so a response that is open is of no more use."""
        if self._source is not None:
            self._source.response.close()
            self._source = None
        return data

    async def _fetch(self, number: int) -> bytes:
        record, source, self.from_origin = self._row.record, self._source, True
        start = number * record.slice_size
        wanted = range(start, start + record.size(number))
        if source is not None:
            try:
                if source.at == start and source.stop >= wanted.stop:
                    return await self._read(source, number)
            except OriginError:  # as when the origin tires of a client that has paused
                if self._filling:
                    raise
            source.response.close()
        self._source = await self._ask(wanted)
        return await self._read(self._source, number)

    async def _read(self, source: Source, number: int) -> bytes:
        record = self._row.record
        try:
            while True:  # more than once where the origin has ignored the range
                at = source.at // record.slice_size
                data = await source.take(record.size(at))
                self._supply.counts["origin"] += 1
                if source.shared and self._keeping:
                    added = await self._supply.shelf.add(self._row, {at: data})
                    self._keeping = added or not self._filling
                if at == number:
                    return data
        except OriginError as error:
            self._supply.upstream.failed(self._tx.place, error.kind, str(error))
            raise

    async def _ask(self, wanted: range) -> Source:
        supply, place, record = self._supply, self._tx.place, self._row.record
        order = Order.of(self._tx, Reason.MISS, as_asked=False)
        fields = order.fields + b"Range: bytes=%d-%d\r\nIf-Range: %b\r\n" % (
            wanted.start,
            wanted.stop - 1,
            record.validator,
        )
        response = await supply.upstream.ask(place, order.reason, b"GET", order.target, fields)
        if isinstance(response, Failed):
            raise OriginError(response.kind, "a slice could not be fetched")
        part, length = extent(response) or (None, 0)
        held, headers = self._head.headers(), place.route.shareable_part(response.headers)
        same = length == record.length and record.validator == (
            headers.get(b"etag") or headers.get(b"last-modified")
        )
        if response.status == 206:  # to `If-Range`, it may leave out what the client has
            headers = Headers(held.without(headers.combined.keys()) + headers.pairs)
        same = same and codings.coding_of(headers) == codings.coding_of(held)
        if same and part is not None and part in (wanted, range(length)):
            return Source(response, part, may_share(order, headers, supply.cache.wall()))
        response.close()
        if not sharing.is_failure(response.status) and (
            response.status < 300 or not order.personal
        ):
            supply.shelf.discard(place, self._row)
            supply.counts["changed"] += 1
        message = f"a request for a slice got status {response.status} and not that version's slice"
        supply.upstream.failed(place, "bad-reply", message)
        raise OriginError("bad-reply", message)

    def close(self) -> None:
        if (source := self._source) is not None:
            source.response.close()
            if self._filling and not (self._keeping and source.at == source.stop):
                self._supply.shelf.discard(self._tx.place, self._row)
