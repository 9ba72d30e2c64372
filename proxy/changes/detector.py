"""What one route has learned about its changes, and its verdict on each reply."""

import logging
from collections import deque
from collections.abc import Sequence
from enum import Enum

import regex
from cachetools import LRUCache

from .comparing import Comparison, Lens
from .noise import Noise
from .suspicion import Suspicion
from .trust import Trust

log = logging.getLogger("freshcache")
_RECENT_FOR = 3600.0
_KEYS = 1024
_RESTLESS_AFTER = 16
_UNKNOWN_PLACE = b""


class Verdict(Enum):
    SAME = "only noise differs, if anything"
    CHANGED = "an update"
    UNKNOWN = "no evidence either way"
    UNCLEAR = "it differs in a way that may be noise, and that no mask covers"


def _compiled(pattern: str) -> regex.Pattern[str] | None:
    try:
        return regex.compile(pattern)
    except (
        regex.error
    ) as error:  # the config's check uses `re`, which reads a few patterns otherwise
        log.error("ignore_changes: %r is not used: %s", pattern, error)
        return None


class Detector:
    def __init__(self, ignore_changes: tuple[str, ...] = ()) -> None:
        self.ignore_changes = ignore_changes
        self._patterns = tuple(filter(None, map(_compiled, ignore_changes)))
        self.noise = Noise(repr(ignore_changes))
        self.suspicion = Suspicion()
        self.trust = Trust()
        self.testing = False
        """Whether twins are under way."""
        self.too_hard: LRUCache[str, float] = LRUCache(_KEYS)
        """Pages that took more than their budget, and until when they are left alone."""
        self._unclear_pages: LRUCache[str, float] = LRUCache(_KEYS)
        self._restless = 0
        self._outgrown: deque[int] = deque(maxlen=64)
        """The latest digests that pages have changed away from."""

    def lens(self, key: str, twins: bool = False) -> tuple[Lens, int]:
        """What to leave out of a page, and the basis of a digest that is made so."""
        masks, basis = self.noise.for_page(key)
        return Lens(self._patterns, masks, self.noise.on_trial(masks, twins)), basis

    def compared(self, key: str, found: Comparison, apart: float) -> tuple[Verdict, list[bytes]]:
        """Judge two renderings of a page, and name the places in which they differ."""
        self.noise.learn(key, found)
        self._unclear_pages.pop(key, None)
        if found.digest == found.old_digest:
            self._restless *= apart < 1
            return Verdict.SAME, []
        if found.only_the_time:
            return Verdict.UNKNOWN, []
        # A token that is made from the time is the same in twins, and is new at every check.
        self._restless += found.only_tokens
        restless = found.only_tokens and self._restless >= _RESTLESS_AFTER
        places = self._named(key, found.places)
        if found.digest in self._outgrown:
            self.suspicion.returned(places)
        self._outgrown.append(found.old_digest)
        if restless or self.suspicion.unclear(places, found.lined_up):
            return Verdict.UNCLEAR, places
        return Verdict.CHANGED, places

    def differs(self, key: str) -> tuple[Verdict, list[bytes]]:
        """Judge a rendering of whose predecessor only a different digest is left."""
        return Verdict.UNCLEAR if key in self._unclear_pages else Verdict.CHANGED, [_UNKNOWN_PLACE]

    def twins(
        self, key: str, suspects: Sequence[bytes], found: Comparison | None, gap: float
    ) -> bool:
        """Learn from a pair of twins, if they came. Returns whether another pair should follow."""
        if found is None:
            return self.suspicion.tested(suspects, [], nearer=False)
        differing = self._named(key, found.places)
        return self.suspicion.tested(suspects, differing, self.noise.learn(key, found, gap))

    def _named(self, key: str, places: list[bytes]) -> list[bytes]:
        """What is known of a place holds for all pages but those that have proved to differ."""
        if self.noise.for_page(key)[0] == self.noise.masks:
            return places
        return [key.encode() + place for place in places]

    def could_not_tell(self, key: str, now: float) -> None:
        self._unclear_pages[key] = now

    def unclear(self, now: float) -> list[str]:
        """The pages for whose last reply it could not tell, if that was recent."""
        return [key for key, at in self._unclear_pages.items() if now - at < _RECENT_FOR]
