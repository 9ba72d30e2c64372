"""Matches the rows of a file of updates to the keys that were requested."""

import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ..errors import InputError
from ..urls import parse_url
from .records import UPDATE, Batch, ids
from .shards import Distinct
from .source import Source
from .words import counted, span


@dataclass
class Requested:
    """What a trace's requests cover."""

    keys: Distinct
    start: float
    end: float
    example: str


def unmatched(name: object, count: int, example: str, requested: Requested) -> InputError:
    return InputError(
        f"{name}: no update matches a requested key (0 of {count:,}); "
        f"it has {example[:200]!r}, and the requests have keys like {requested.example[:200]!r}"
    )


class GivenUpdates:
    def __init__(self, source: Source, requested: Requested, key_of: Callable[[str], str]) -> None:
        self._source, self._requested, self._key_of = source, requested, key_of
        self.total = source.updates.count
        self.matched = self.outside = 0
        self._stray = ""

    def batches(self) -> Iterator[Batch]:
        """Those that fall on a requested key, while there are requests. Raises if none does."""
        source, requested = self._source, self._requested
        for batch in source.updates.in_order():
            inside = (batch.times >= requested.start) & (batch.times <= requested.end)
            self.outside += int((~inside).sum())
            batch = batch.where(inside)
            keys = {url: self._keys_in_any_spelling(url) for url in set(batch.keys)}
            self.matched += sum(bool(keys[url]) for url in batch.keys)
            self._stray = self._stray or next((url for url in batch.keys if not keys[url]), "")
            yield Batch.from_rows(
                [(time, UPDATE, key, 1) for time, _, url, _ in batch.events() for key in keys[url]]
            )
        if self.total and self.outside == self.total:
            raise InputError(
                f"{source.updates_file}: the time spans do not overlap. The updates run from "
                f"{span(source.updates.start, source.updates.end)}, and the requests from "
                f"{span(requested.start, requested.end)}; check the unit, the start and the time zone"
            )
        if self.total and not self.matched:
            raise unmatched(source.updates_file, self.total - self.outside, self._stray, requested)

    @property
    def note(self) -> str:
        stray = f"; the first that did not is {self._stray[:200]!r}" * bool(self._stray)
        outside = f"; {self.outside:,} fell outside the span of the requests" * bool(self.outside)
        return f"{self.matched:,} of {counted(self.total, 'update')} matched a requested key{stray}{outside}"

    def _keys_in_any_spelling(self, url: str) -> list[str]:
        """An accent may be one character or two."""
        spellings = dict.fromkeys([url, *(unicodedata.normalize(f, url) for f in ("NFC", "NFD"))])
        return next(filter(None, map(self._keys, spellings)), [])

    def _keys(self, url: str) -> list[str]:
        """A trace's keys are any text. Otherwise a URL is read as a purge's is, and a path alone
        means every host."""
        if not self._source.is_log and (exact := self._requested_among([url])):
            return exact
        try:
            host, path = (part.decode() for part in parse_url(url))
        except ValueError:
            return [] if "://" in url or "/" not in url else self._keys("http://" + url)
        hosts = self._source.hosts
        named = {host, ""} if host else hosts | {""}
        return self._requested_among([each + path for each in named])

    def _requested_among(self, keys: list[str]) -> list[str]:
        keys = sorted(set(map(self._key_of, keys)))
        known = self._requested.keys.has(ids(keys))
        return [key for key, wanted in zip(keys, known, strict=True) if wanted]
