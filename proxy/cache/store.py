"""The indexes over the stored copies. The engine decides what is in them."""

from collections.abc import Callable, Sequence

from freshcache.engine.entry import Entry

from ..routes import Place, split_key
from ..rules import vary
from ..rules.fields import Getter
from .copies import Copy


class Store:
    """An entry's payload is its Copy. Every index shrinks as entries leave."""

    def __init__(self) -> None:
        self.hosts: dict[bytes, dict[bytes, Entry | tuple[Entry, ...]]] = {}
        """By host and path: the one copy, or several variants with the newest first."""
        self.tagged: dict[bytes, set[Entry]] = {}
        self.on_change: Callable[[Entry, Copy | None, Copy | None], None] | None = None
        """Told of an entry's old and new copy."""

    def variants(self, host: bytes, path: bytes) -> Sequence[Entry]:
        paths = self.hosts.get(host)
        found = paths.get(path, ()) if paths else ()
        return found if isinstance(found, tuple) else (found,)

    def select(self, place: Place, audience: bytes, request: Getter) -> Entry | None:
        """The newest copy that fits a request, as the origin would get it."""
        for entry in self.variants(place.host, place.path):
            copy: Copy = entry.payload
            if copy.audience == audience and vary.matches(copy.selector, request):
                return entry
        return None

    def put(self, place: Place, entry: Entry, copy: Copy) -> None:
        if self.on_change:
            self.on_change(entry, entry.payload, copy)
        if entry.payload is not None:
            self._untag(entry)
        others = [each for each in self.variants(place.host, place.path) if each is not entry]
        self.hosts.setdefault(place.host, {})[place.path] = (entry, *others) if others else entry
        entry.payload = copy
        for tag in copy.tags:
            self.tagged.setdefault(tag, set()).add(entry)

    def forget(self, entry: Entry) -> None:
        """The engine has removed an entry."""
        if self.on_change:
            self.on_change(entry, entry.payload, None)
        self._untag(entry)
        host, path = split_key(entry.key)
        paths = self.hosts[host]
        if others := tuple(each for each in self.variants(host, path) if each is not entry):
            paths[path] = others
        else:
            del paths[path]
            if not paths:
                del self.hosts[host]

    def _untag(self, entry: Entry) -> None:
        for tag in entry.payload.tags:
            self.tagged[tag].discard(entry)
            if not self.tagged[tag]:
                del self.tagged[tag]
