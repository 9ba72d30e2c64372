"""The traffic of a sample of keys, queued for the shadow policies."""

from collections import defaultdict

from freshcache.engine.scope import Scope
from freshcache.engine.table import key_id
from freshcache.replay.shadow import Seen

_LONGEST_KEY = 2000
_MOST_QUEUED = 3000


class Sample:
    """The engine's observer. A queue that overflows halves the sample."""

    def __init__(self) -> None:
        self.restart(None)

    def restart(self, halvings: int | None) -> None:
        """None samples nothing."""
        self._active, self.halvings = halvings is not None, min(halvings or 0, 39)
        self._queues: defaultdict[Scope, list[Seen]] = defaultdict(list)
        self._queued = 0

    def take(self) -> dict[Scope, list[Seen]]:
        queues, self._queues, self._queued = self._queues, defaultdict(list), 0
        return queues

    def samples(self, key: str) -> bool:
        return (
            self._active
            and (key_id(key) >> 24) % (1 << self.halvings) == 0
            and len(key) < _LONGEST_KEY
        )

    def requested(self, scope: Scope, key: str, slot: int, size: int, now: float) -> None:
        learner = scope.learner
        notified = learner.signals == "notify"
        rate = None if notified else learner.update_rate(slot) * learner.unpurged(slot)
        self._add(scope, (now, key, size, rate))

    def notified(self, scope: Scope, key: str, updates: int, now: float) -> None:
        if scope.learner.feed.healthy:
            self._add(scope, (now, key, -updates, None))

    def purged(self, scope: Scope, key: str, now: float) -> None:
        self._add(scope, (now, key, -1, 0.0))

    def _add(self, scope: Scope, event: Seen) -> None:
        self._queues[scope].append(event)
        self._queued += 1
        if self._queued > _MOST_QUEUED:
            self.restart(self.halvings + 1)
