"""The cap on requests that await the origin, shared so that one slow kind of URL starves no other."""

import asyncio
import re
from collections import Counter, deque

Kind = tuple[bytes, bytes]
"""A path with its identifiers left out, and the folder of that."""
_IDENTIFIER = re.compile(rb"[^/]*\d[^/]*")
_RESERVED = 8


def kind_of(target: bytes) -> Kind:
    path = _IDENTIFIER.sub(b"*", target[:200].partition(b"?")[0])
    return path, path.rpartition(b"/")[0] + b"/" if path.count(b"/") > 1 else path + b" "


class Turns:
    """The last eighth of the turns is for paths that hold few, and half of that for folders that do."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._reserve = limit // _RESERVED
        self._few = max(1, self._reserve // 4)
        self._taken = 0
        self._held: Counter[bytes] = Counter()
        self._waiting: dict[Kind, deque[asyncio.Future[None]]] = {}

    @property
    def crowded(self) -> bool:
        """Whether only the reserve is left."""
        return self._taken >= self._limit - self._reserve

    def take(self, target: bytes) -> tuple[Kind | None, asyncio.Future[None] | None]:
        """A turn for `give_back`, and what to wait for unless it is there at once."""
        if self._taken < self._limit // 4:  # too few to crowd anyone, whatever they are
            self._taken += 1
            return None, None
        kind = kind_of(target)
        if kind not in self._waiting and self._open_to(kind):
            self._grant(kind)
            return kind, None
        granted = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(kind, deque()).append(granted)
        return kind, granted

    def give_back(self, kind: Kind | None, granted: asyncio.Future[None] | None) -> None:
        if kind is not None and granted is not None and (granted.cancel() or granted.cancelled()):
            self._tidy(kind)
            return
        self._taken -= 1
        for name in kind or ():
            self._held[name] -= 1
            if not self._held[name]:
                del self._held[name]
        while self._waiting and (ready := next(filter(self._open_to, self._waiting), None)):
            line = self._waiting[ready] = self._waiting.pop(ready)  # each kind in turn
            if not (first := line.popleft()).done():
                first.set_result(None)
                self._grant(ready)
            self._tidy(ready)

    def _open_to(self, kind: Kind) -> bool:
        free = self._limit - self._taken
        if free > self._reserve:
            return True
        rare, rare_folder = (self._held[name] < self._few for name in kind)
        return free > 0 and rare and (rare_folder or free > self._reserve // 2)

    def _grant(self, kind: Kind) -> None:
        self._taken += 1
        self._held.update(kind)

    def _tidy(self, kind: Kind) -> None:
        line = self._waiting.get(kind)
        while line and line[0].done():
            line.popleft()
        if not line:
            self._waiting.pop(kind, None)
