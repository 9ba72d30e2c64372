"""Applies purges and notifications to the store, a little at a time."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from typing import Any

import msgspec
from cachetools import FIFOCache

from freshcache.engine.entry import Entry

from ..pacing import paced
from ..routes import split_key
from .core import Cache
from .events import Event, Match
from .stored import QUERY_TAG
from .tier import Keeping


class Receipt(msgspec.Struct):
    """What became of an event."""

    matched: int = 0
    """Copies on this node."""
    delivered: bool = True
    """False while the bus is down: other hosts will get the event later."""


class Invalidator:
    def __init__(
        self,
        cache: Cache,
        publish: Callable[[Event], Coroutine[Any, Any, Receipt]] | None,
        persist: Callable[[Match], Awaitable[None]] | None,
        disk: Keeping | None,
    ) -> None:
        """In a fleet `publish` has every cache apply an event. `persist` makes one last a restart."""
        self._cache, self._publish, self._persist = cache, publish, persist
        self._disk = disk
        self.seen_hosts: FIFOCache[bytes, None] = FIFOCache(16)
        """Where a path alone counts toward the update rate of a key that is not stored."""

    def saw_host(self, host: bytes) -> None:
        if host not in self.seen_hosts:
            self.seen_hosts[host] = None

    async def submit(self, event: Event) -> Receipt:
        """Take an event from a client. It is applied whether or not the client stays."""
        cache = self._cache
        cache.counters.events[event.kind] += 1
        if self._publish:
            return await asyncio.shield(cache.tasks.spawn(self._publish(event)))
        return Receipt(await cache.tasks.start(self.apply(event)))

    async def apply(self, event: Event) -> int:
        """Returns the number of copies that matched, once none of them can be served unawares."""
        cache = self._cache
        match = Match(event, cache.router)
        number = cache.events.add(match)
        idle = match.kind == "write" and not (match.tags or any(map(self._known, match.urls)))
        if idle and not self._disk:
            return 0  # as for most forms and API calls
        cache.events.under_way.add(number)
        matched: list[int] = []
        try:
            if not idle:
                await paced(self._steps(match, matched))
            on_disk = await self._disk.apply(match) if self._disk else 0
        finally:
            cache.events.under_way.discard(number)
        if self._persist:
            await self._persist(match)
        return max(len(matched), on_disk)  # most of what is in memory is on disk too

    def _known(self, url: tuple[bytes, bytes]) -> bool:
        store, key = self._cache.store, b"".join(url)
        queried = QUERY_TAG + key in store.query_urls
        return queried or bool(store.variants(*url)) or self._cache.engine.tracks(key.decode())

    def _steps(self, match: Match, matched: list[int]) -> Iterator[None]:
        cache, done = self._cache, set[str]()
        if match.kind != "notify" and (match.tags or match.prefixes):
            cache.engine.sweep(cache.clock())
        for key, version, entries in self._targets(match):
            entries = [entry for entry in entries if cache.current(entry)]
            if key and match.kind != "notify":
                scope = (entries[0] if entries else cache.router.place(*split_key(key)).route).scope
                soft, reason = match.kind == "soft", "write" if match.kind == "write" else "purge"
                cache.engine.purge(scope, key, entries, cache.clock(), soft=soft, reason=reason)
                matched += [1] * len(entries)
            elif key and key not in done:
                done.add(key)
                place = cache.router.place(*split_key(key))
                entries = [
                    e for e in cache.store.variants(place.host, place.path) if cache.current(e)
                ]
                cache.engine.notify(place.route.scope, key, version, entries, cache.clock())
                matched += [1] * len(entries)
            yield

    def _targets(self, match: Match) -> Iterator[tuple[str, int | None, list[Entry]]]:
        """Each key that matches, with its copies. An empty key is only a chance to give way."""
        store = self._cache.store
        for (named, path), version in match.urls.items():
            for host in [named] if named else list({*store.hosts, *self.seen_hosts}):
                entries = list(store.variants(host, path))
                known = entries or named or len(self.seen_hosts) == 1
                key = (host + path).decode()
                yield (key if known or self._cache.engine.tracks(key) else ""), version, entries
                if QUERY_TAG + host + path in store.query_urls:
                    for entry in store.tagged(QUERY_TAG + host + path):
                        yield entry.key, None, [entry]
        for tag in match.tags or ():
            for entry in store.tagged(tag):
                if not match.tag_host or split_key(entry.key)[0] == match.tag_host:
                    yield entry.key, None, [entry]
        for host in list(store.hosts) if match.prefixes else ():
            starts = tuple(start for on, start in match.prefixes if on in (b"", host))
            for paths in store.paths(host) if starts else ():
                for first in range(0, len(paths), 500):
                    yield "", None, []
                    for path in paths[first : first + 500]:
                        if path.startswith(starts):
                            yield (host + path).decode(), None, list(store.variants(host, path))
