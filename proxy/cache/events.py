"""Purges and notifications, and the log by which they overtake replies that are on their way."""

import contextlib
import secrets
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal
from urllib.parse import urljoin

import msgspec

from ..routes import QUERY_MARK, Place, Router
from ..rules.fields import Headers
from ..rules.tags import groups
from ..rules.urls import parse_url

Version = Annotated[int, msgspec.Meta(ge=0, lt=10**18)]
_LOG_WEIGHT = 30_000


class Event(msgspec.Struct, frozen=True):
    """What was purged or updated. The empty host stands for every host."""

    kind: Literal["purge", "soft", "write", "notify"]
    """`write` is the purge that follows an unsafe request."""
    urls: list[tuple[bytes, bytes, Version | None]] = []
    prefixes: list[tuple[bytes, bytes]] = []
    tags: list[bytes] = []
    tag_host: bytes = b""
    id: str = msgspec.field(default_factory=lambda: secrets.token_hex(8))


def written(place: Place, response: Headers) -> Event:
    """What a successful unsafe request invalidates, on its own host alone (RFC 9111, 9875)."""
    paths = {place.path}
    for name in (b"location", b"content-location"):
        if value := response.get(name):
            with contextlib.suppress(ValueError):
                host, path = parse_url(urljoin(f"http://{place.key}", value.decode()))
                if host in (place.host, place.route.origin_host):
                    paths.add(path)
    tags = groups(response.get(b"cache-group-invalidation"))
    return Event("write", [(place.host, path, None) for path in paths], [], tags, place.host)


class Match:
    """An event, read under this node's key rules."""

    __slots__ = ("kind", "prefixes", "tag_host", "tags", "urls", "weight")

    def __init__(self, event: Event, router: Router) -> None:
        self.kind = event.kind
        self.prefixes = event.prefixes
        self.tags = frozenset(event.tags) if event.tags else None
        self.tag_host = event.tag_host
        self.urls: dict[tuple[bytes, bytes], int | None] = {}
        for host, given, version in event.urls:
            for path in router.spellings(host, given):
                earlier = self.urls.get((host, path), 0)
                self.urls[host, path] = (
                    None if version is None or earlier is None else max(version, earlier)
                )
        names = [path for _, path in (*self.urls, *self.prefixes)] + event.tags
        self.weight = len(names) + sum(map(len, names)) // 200 or 1
        """About the memory that it takes, in units of 200 bytes."""

    def by_prefix(self, host: bytes, path: bytes) -> bool:
        return any(path.startswith(start) and on in (b"", host) for on, start in self.prefixes)

    def versions(self, host: bytes, path: bytes, tags: Sequence[bytes] | None) -> list[int | None]:
        """The version that it gives for each way in which it names a reply.

        `tags` is None for a reply that has yet to come and so may carry any tag.
        """
        path = path.partition(QUERY_MARK)[0]
        found = [self.urls[url] for url in ((host, path), (b"", path)) if url in self.urls]
        tagged = (
            self.tags
            and self.tag_host in (b"", host)
            and (tags is None or not self.tags.isdisjoint(tags))
        )
        if not found and (tagged or (self.prefixes and self.by_prefix(host, path))):
            return [None]
        return found


class EventLog:
    """Recent events in order. An origin exchange takes a ticket before it starts."""

    def __init__(self) -> None:
        self._recent: deque[Match] = deque()
        self._weight = 0
        self._count = 0
        self.under_way: set[int] = set()
        """Events that are still being applied. They overtake what starts meanwhile too."""

    def add(self, match: Match) -> int:
        self._recent.append(match)
        self._weight += match.weight
        while self._weight > _LOG_WEIGHT and len(self._recent) > 1:
            self._weight -= self._recent.popleft().weight
        self._count += 1
        return self._count - 1

    def ticket(self) -> int:
        return min(self.under_way) if self.under_way else self._count

    def _since(self, ticket: int) -> Iterator[Match]:
        for _, match in zip(range(self._count - ticket), reversed(self._recent), strict=False):
            yield match

    def behind(
        self,
        ticket: int,
        host: bytes,
        path: bytes,
        tags: Sequence[bytes] | None,
        version: int | None,
    ) -> int | None:
        """The updates that a reply has missed since its ticket, or None if it may be purged."""
        if ticket == self._count:
            return 0
        if self._count - ticket > len(self._recent):
            return None
        numbered = unnumbered = 0
        for match in self._since(ticket):
            for notified in match.versions(host, path, tags):
                if match.kind != "notify":
                    return None
                if notified is None or version is None:
                    unnumbered += 1
                else:
                    numbered = max(numbered, notified - version)
        return numbered + unnumbered
