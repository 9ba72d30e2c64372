"""What the state file has yet to be told of the store."""

import msgspec

from freshcache.engine.entry import Entry

from ..cache import packed
from ..cache.stored import StoredResponse
from ..routes import split_key
from .database import Key


def key_of(entry: Entry, stored: StoredResponse) -> Key:
    host, path = split_key(entry.key)
    return path, host, msgspec.msgpack.encode((stored.audience, stored.selector))


class Unsaved:
    def __init__(self) -> None:
        self.noting = False
        """Not while the file is being loaded, or once it has failed."""
        self.changed: dict[Entry, None] = {}
        self.renewed: dict[Entry, None] = {}
        """Confirmed again with the same body. That is worth saving only at a clean stop."""
        self.gone: list[Key] = []

    def note(self, entry: Entry, old: StoredResponse | None, new: StoredResponse | None) -> None:
        if not self.noting:
            return
        if (
            old
            and new
            and old.body is new.body
            and (old.tags, old.selector) == (new.tags, new.selector)
        ):
            self.renewed[entry] = None
            return
        if old is not None:
            self.gone.append(key_of(entry, old))
            self.changed.pop(entry, None)
            self.renewed.pop(entry, None)
        if new is not None and packed.portable(new):
            self.changed[entry] = None

    def give_up(self) -> None:
        self.noting, self.changed, self.renewed, self.gone = False, {}, {}, []
