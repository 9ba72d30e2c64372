"""Remembers which URLs and origins are failing, and backs off from them."""

import logging
from typing import NamedTuple

from cachetools import LRUCache

log = logging.getLogger("freshcache")
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0
_REMEMBERED_FOR = 300.0
_LOG_EVERY = 10.0


class Failure(NamedTuple):
    retry_at: float
    pause: float
    unreachable: bool


class Backoff:
    def __init__(self) -> None:
        self._recent: LRUCache[int, Failure] = LRUCache(10_000)
        self._origins: dict[str, Failure] = {}
        self._answered_at: dict[str, float] = {}
        self._logged_at: dict[str, float] = {}

    def failed(self, key: str, now: float, unreachable: bool) -> None:
        last = self._recent.get(hash(key))
        if last is None or now >= last.retry_at:
            pause = min(2 * last.pause, _LONGEST_PAUSE) if last else _FIRST_PAUSE
            self._recent[hash(key)] = Failure(now + pause, pause, unreachable)

    def origin_down(self, origin: str, since: float, now: float, unreachable: bool) -> None:
        """A request got nowhere. That stands for all URLs, unless one was answered meanwhile."""
        if self._answered_at.get(origin, 0.0) < since:
            self._origins[origin] = Failure(now, 0.0, unreachable)

    def succeeded(self, key: str, origin: str, now: float) -> None:
        self._answered_at[origin] = now
        self._origins.pop(origin, None)
        if self._recent:
            self._recent.pop(hash(key), None)

    def pausing(self, key: str, now: float) -> Failure | None:
        """The failure that is still being waited out, if any."""
        last = self._recent.get(hash(key)) if self._recent else None
        return last if last and now < last.retry_at else None

    def expected(self, key: str, origin: str, now: float) -> Failure | None:
        """The failure that a request would most likely meet: the last, with no success since."""
        last = self._origins.get(origin) or self._recent.get(hash(key))
        return last if last and now < last.retry_at + _REMEMBERED_FOR else None

    def warn(self, kind: str, now: float, message: str) -> None:
        """Log one problem of a kind every few seconds; the metrics count them all."""
        if now - self._logged_at.get(kind, -_LOG_EVERY) >= _LOG_EVERY:
            self._logged_at[kind] = now
            log.warning("%s", message)
