"""What waits to be sent: merged, bounded in memory, and handed out in batches. It does no I/O."""

import math
from collections import OrderedDict
from dataclasses import dataclass
from typing import Literal, NamedTuple

Kind = Literal["purge", "soft", "notify"]
Field = Literal["urls", "tags", "prefixes"]
KINDS: tuple[Kind, ...] = ("purge", "soft", "notify")
"""By the harm that losing one does, the greatest first."""
_OVERHEAD = 400
_BATCH_TARGETS = 10_000
_BATCH_TEXT = 2**20


class Target(NamedTuple):
    field: Field
    name: str

    @property
    def size(self) -> int:
        """The memory that it takes while it waits, or a little more."""
        return _OVERHEAD + len(self.name) * (1 if self.name.isascii() else 4)


class _Mark(NamedTuple):
    number: int
    """Its place in the order of arrival."""
    version: int | None

    def merged(self, later: "_Mark") -> "_Mark":
        # The proxy ignores a version that it knows, so none may stand for a change without one.
        if self.version is None or later.version is None:
            return _Mark(self.number, None)
        return _Mark(self.number, max(self.version, later.version))


@dataclass
class Batch:
    kind: Kind
    marks: dict[Target, _Mark]

    def __len__(self) -> int:
        return len(self.marks)

    def body(self) -> dict[str, object]:
        lists: dict[str, list[object]] = {}
        for (field, name), (_, version) in self.marks.items():
            named = name if version is None else {"url": name, "version": version}
            lists.setdefault(field, []).append(named)
        return {**lists, "soft": True} if self.kind == "soft" else {**lists}


class Backlog:
    """At most one batch is out at a time. A target that comes again meanwhile is sent again,
    because the proxy may have applied the batch before that change was made."""

    def __init__(self, max_memory: int) -> None:
        self._max_memory, self._memory = max_memory, 0
        self._queues: dict[Kind, OrderedDict[Target, _Mark]] = {k: OrderedDict() for k in KINDS}
        self._out: Batch | None = None
        self._batch_targets = _BATCH_TARGETS
        self.arrivals = 0

    def __len__(self) -> int:
        return sum(map(len, self._queues.values())) + len(self._out or ())

    @property
    def oldest(self) -> float:
        """All arrivals before this one have been sent or dropped."""
        groups = [*self._queues.values(), self._out.marks if self._out else {}]
        return min((next(iter(g.values())).number for g in groups if g), default=math.inf)

    def add(self, kind: Kind, target: Target, version: int | None) -> int:
        """Returns how many targets were dropped to stay within the memory."""
        self.arrivals += 1
        queue, mark = self._queues[kind], _Mark(self.arrivals, version)
        if earlier := queue.get(target):
            queue[target] = earlier.merged(mark)
            return 0
        queue[target] = mark
        self._memory += target.size
        dropped = 0
        for each in reversed(KINDS):
            while self._memory > self._max_memory and self._queues[each]:
                self._memory -= self._queues[each].popitem(last=False)[0].size
                dropped += 1
        return dropped

    def take(self) -> Batch:
        """The next batch, of the kind that has waited longest. `finish` or `put_back` follows."""
        waiting = [kind for kind in KINDS if self._queues[kind]]
        kind = min(waiting, key=lambda each: next(iter(self._queues[each].values())).number)
        queue, batch, size = self._queues[kind], Batch(kind, {}), 0
        while queue and len(batch) < self._batch_targets and size < _BATCH_TEXT:
            target, batch.marks[target] = queue.popitem(last=False)
            size += len(target.name)
        self._out = batch
        return batch

    def finish(self, batch: Batch) -> None:
        self._out = None
        self._memory -= sum(target.size for target in batch.marks)
        if not self:
            self._batch_targets = _BATCH_TARGETS

    def put_back(self, batch: Batch, halve: bool = False) -> None:
        """With `halve`, batches are half as long as this one until the backlog is empty."""
        self._out, queue = None, self._queues[batch.kind]
        for target, mark in reversed(batch.marks.items()):
            if later := queue.get(target):
                self._memory -= target.size
            queue[target] = mark.merged(later) if later else mark
            queue.move_to_end(target, last=False)
        if halve:
            self._batch_targets = max(1, len(batch) // 2)

    def clear(self) -> int:
        """Returns how many targets were dropped, those of a batch that is out among them."""
        count, self._out, self._memory = len(self), None, 0
        for queue in self._queues.values():
            queue.clear()
        return count
