"""Which entries are stored, and which has to go when the room runs out."""

from operator import itemgetter
from typing import cast

from .entry import Entry
from .room import Room
from .scope import Scope

_SAMPLE = 6
_SUSPECTS = 16
_EXACT_UP_TO = 32


class Holdings:
    """Keeps the room's counts. Policies only name victims."""

    def __init__(self, room: Room) -> None:
        self._room = room
        self.scopes: list[Scope] = []
        """Every scope that may hold entries, replaced ones included."""
        self._suspects: list[tuple[float, float, Entry]] = []
        """The lowest entries of the latest samples, with their priorities and last uses then."""

    def add(self, entry: Entry) -> None:
        scope = entry.scope
        entry.index = len(scope.entries)
        scope.entries.append(entry)
        scope.size += entry.size
        self._room.size += entry.size
        self._room.items += 1
        if entry.slot:
            scope.table.copies[entry.slot] += 1
        if scope.guard.on_store:
            scope.guard.on_store(entry)

    def discard(self, entry: Entry) -> None:
        scope = entry.scope
        last = scope.entries.pop()
        if last is not entry:
            scope.entries[entry.index] = last
            last.index = entry.index
        entry.index = -1
        scope.size -= entry.size
        self._room.size -= entry.size
        self._room.items -= 1
        if entry.slot:
            scope.table.copies[entry.slot] -= 1
        if scope.guard.on_remove:
            scope.guard.on_remove(entry)

    def victim(self, newcomer: Entry | None) -> Entry | None:
        """The entry to evict, or None if the newcomer is worth less.

        Priorities of different policies do not compare, so the route that holds most gives way.
        """
        scope = self.scopes[0]
        if len(self.scopes) > 1:
            scope = max(
                self.scopes, key=lambda s: len(s.entries) if self._room.items_bind else s.size
            )
        guard, entries = scope.guard, cast("list[Entry]", scope.entries)
        if guard.orders:
            named = guard.victim(
                lambda e: isinstance(e, Entry) and e.index >= 0 and e.scope is scope
            )
            if named is not None:
                return cast(Entry, named)
        sample, ranked = entries, []
        if len(entries) > _EXACT_UP_TO:
            sample = scope.random.choices(entries, k=_SAMPLE)
            ranked = [
                each
                for each in self._suspects
                if (entry := each[2]).index >= 0
                and entry.used_at == each[1]
                and entry.scope is scope
                and entry not in sample
            ]
        ranked += [(guard.priority(entry), entry.used_at, entry) for entry in sample]
        ranked.sort(key=itemgetter(0))
        self._suspects = ranked[:_SUSPECTS]
        lowest, _, entry = ranked[0]
        if newcomer is not None and newcomer.scope is scope and guard.priority(newcomer) < lowest:
            return None
        return entry
