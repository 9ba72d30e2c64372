"""Finds the query parameters that split one page into many keys, by comparing the replies."""

from collections import deque
from typing import NamedTuple

from cachetools import LRUCache

from . import names
from .evidence import Cause, Finding

_PAGES, _PER_PAGE, _NAMES = 1000, 3, 256
_PROOF = 3
"""Equal replies that it takes to say that an unknown parameter does not matter."""
_MOST_PARAMS = 16


class _Seen(NamedTuple):
    """Hashes alone: no value is kept."""

    target: int
    values: dict[str, int]
    content: int | None


class Queries:
    def __init__(self) -> None:
        self._pages: LRUCache[int, deque[_Seen]] = LRUCache(_PAGES)
        self._equal: LRUCache[str, int] = LRUCache(_NAMES)
        """How often the content stayed as a parameter varied; -1 once it did not."""

    def matters(self, name: str) -> bool:
        return self._equal.get(name, 0) < 0

    def judge(self, host: bytes, target: bytes, content: int | None, known: bool) -> Finding:
        """Why a URL with a query is new. `known` says that its path has been requested alone."""
        values: dict[str, int] = {}
        for name, param in names.params(target):
            if name in values or len(values) < _MOST_PARAMS:
                values[name] = hash((values.get(name), param))
        seen = _Seen(hash(target), values, content)
        page = hash((host, target.partition(b"?")[0]))
        earlier = self._pages.get(page) or deque(maxlen=_PER_PAGE)
        findings = [self._compare(seen, each) for each in earlier if each.target != seen.target]
        if known:
            findings.append(self._compare(seen, _Seen(0, {}, None)))
        earlier.appendleft(seen)
        self._pages[page] = earlier
        for cause in (Cause.PARAMETER_ORDER, Cause.PARAMETER, Cause.QUERY):
            if fitting := [finding for finding in findings if finding.cause is cause]:
                return min(fitting, key=lambda finding: len(finding.names))
        return Finding(Cause.FIRST)

    def _compare(self, new: _Seen, old: _Seen) -> Finding:
        differing = sorted({name for name, _ in new.values.items() ^ old.values.items()})
        if not differing:
            whole = len(new.values) < _MOST_PARAMS and not any("*" in n for n in new.values)
            tracking = tuple(filter(names.is_tracking_param, new.values))
            if tracking:
                return Finding(Cause.PARAMETER, tracking)
            return Finding(Cause.PARAMETER_ORDER if whole else Cause.QUERY)
        unknown = [name for name in differing if not names.is_tracking_param(name)]
        if new.content is not None and old.content is not None:
            for name in unknown:
                if new.content == old.content and not self.matters(name):
                    self._equal[name] = self._equal.get(name, 0) + 1
                elif unknown == differing == [name]:
                    self._equal[name] = -1
        doubtful = tuple(
            name
            for name in unknown
            if self._equal.get(name, 0) < _PROOF or not names.may_ignore_param(name)
        )
        return (
            Finding(Cause.QUERY, doubtful)
            if doubtful
            else Finding(Cause.PARAMETER, tuple(differing))
        )
