"""The indexes over the stored copies. The engine decides what is in them."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from freshcache.engine.entry import Entry

from ..routes import Place, split_key
from ..rules.fields import Getter
from .stored import QUERY_TAG, StoredResponse

PARTS = 64
"""A dictionary is resized and copied in one step, so each index is split by the path's hash."""
Paths = dict[bytes, Entry | tuple[Entry, ...]]
"""By path: the one copy, or several variants with the newest first."""


class Store:
    """An entry's payload is its StoredResponse. Every index shrinks as entries leave."""

    def __init__(
        self,
        on_change: Callable[[Entry, StoredResponse | None, StoredResponse | None], None] | None,
    ) -> None:
        """`on_change` is told of an entry's old and new response."""
        self._on_change = on_change
        self.by_host: list[dict[bytes, Paths]] = [{} for _ in range(PARTS)]
        self.by_tag: list[dict[bytes, set[Entry]]] = [{} for _ in range(PARTS)]
        self.hosts: Counter[bytes] = Counter()
        """The number of copies on each host that has any."""
        self.query_urls: Counter[bytes] = Counter()
        """The same for each tag of queries, which spares most purges a look at every part."""

    def variants(self, host: bytes, path: bytes) -> Sequence[Entry]:
        paths = self.by_host[hash(path) % PARTS].get(host)
        found = paths.get(path, ()) if paths else ()
        return found if isinstance(found, tuple) else (found,)

    def select(
        self, place: Place, audience: bytes, request: Getter, untransformed: bool = False
    ) -> Entry | None:
        """The newest copy that fits a request, as the origin would get it."""
        for entry in self.variants(place.host, place.path):
            copy: StoredResponse = entry.payload
            if copy.audience == audience and copy.fits(request, untransformed):
                return entry
        return None

    def paths(self, host: bytes) -> Iterator[list[bytes]]:
        """A host's paths, a part at a time. The store may change in between."""
        return (list(part[host]) for part in self.by_host if host in part)

    def tagged(self, tag: bytes) -> Iterator[Entry]:
        """The entries with a tag. The store may change in between, so some may have left it."""
        for part in self.by_tag:
            if tag in part:
                yield from list(part[tag])

    def put(self, place: Place, entry: Entry, copy: StoredResponse) -> Sequence[Entry]:
        """Returns the URL's entries, this one first."""
        if self._on_change:
            self._on_change(entry, entry.payload, copy)
        host, path, part = place.host, place.path, hash(place.path) % PARTS
        if entry.payload is None:
            self.hosts[host] += 1
        else:
            self._untag(entry, part)
        others = [each for each in self.variants(host, path) if each is not entry]
        self.by_host[part].setdefault(host, {})[path] = (entry, *others) if others else entry
        entry.payload = copy
        for tag in copy.tags:
            self.by_tag[part].setdefault(tag, set()).add(entry)
            if tag.startswith(QUERY_TAG):
                self.query_urls[tag] += 1
        return entry, *others

    def forget(self, entry: Entry) -> None:
        """The engine has removed an entry."""
        if self._on_change:
            self._on_change(entry, entry.payload, None)
        host, path = split_key(entry.key)
        part = hash(path) % PARTS
        self._untag(entry, part)
        paths = self.by_host[part][host]
        if isinstance(found := paths[path], tuple) and len(found) > 1:
            paths[path] = tuple(each for each in found if each is not entry)
        else:
            del paths[path]
            if not paths:
                del self.by_host[part][host]
        self.hosts[host] -= 1
        if not self.hosts[host]:
            del self.hosts[host]

    def _untag(self, entry: Entry, part: int) -> None:
        tagged = self.by_tag[part]
        for tag in entry.payload.tags:
            tagged[tag].discard(entry)
            if not tagged[tag]:
                del tagged[tag]
            if tag.startswith(QUERY_TAG):
                self.query_urls[tag] -= 1
                if not self.query_urls[tag]:
                    del self.query_urls[tag]
