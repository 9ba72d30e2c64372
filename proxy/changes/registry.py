"""The detectors of one cache, by route."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeVar

import msgspec
from cachetools import LRUCache

from .budget import Budget, Exhausted
from .comparing import Rendering
from .detector import Detector
from .masks import Mask
from .noise import MOST_MASKS
from .trust import Claims, Standing

Result = TypeVar("Result")
LARGEST_SPECIMEN = 512 * 1024
_SPECIMENS = 4 * 2**20
_MOST_WAITING = 64


class Specimen(NamedTuple):
    """A rendering to compare the next one with."""

    rendering: Rendering
    claims: Claims


class _Saved(msgspec.Struct):
    masks: Annotated[list[Mask], msgspec.Meta(max_length=MOST_MASKS)]
    version: Standing
    modified: Standing


class Changes:
    """A reload keeps what a route has learned, unless its `ignore_changes` are new."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._detectors: dict[str, Detector] = {}
        self._version_headers: dict[str, str] = {}
        self.specimens: LRUCache[tuple[str, int], Specimen] = LRUCache(
            _SPECIMENS, lambda each: len(each.rendering.content) + 1024
        )
        """By key and variant, for pages that change while no copy of them is stored, as when each
        is purged. They are never served."""
        self._turn = asyncio.Lock()
        self._waiting = 0

    def of(self, route_name: str, ignore_changes: tuple[str, ...], version_header: str) -> Detector:
        detector = self._detectors.get(route_name)
        if detector is None or detector.ignore_changes != ignore_changes:
            detector = self._detectors[route_name] = Detector(ignore_changes)
        if self._version_headers.setdefault(route_name, version_header) != version_header:
            self._version_headers[route_name], detector.trust.version = version_header, Standing()
        return detector

    async def in_thread(self, work: Callable[[Budget], Result]) -> Result:
        """One job at a time, so that they never crowd out the event loop. Raises Exhausted."""
        if self._waiting >= _MOST_WAITING:
            raise Exhausted
        self._waiting += 1
        try:
            async with self._turn:
                return await asyncio.to_thread(work, Budget.in_thread())
        finally:
            self._waiting -= 1

    def noise(self) -> list[str]:
        """The places that are masked, on any route."""
        return [place for name in self._detectors for place in self.report(name)["noise"]]

    def report(self, route_name: str) -> dict[str, Any]:
        """What has been learned of a route, as plain data without any value from a page."""
        detector = self._detectors.get(route_name) or Detector()
        unclear, trust = detector.unclear(self._clock()), detector.trust
        version = self._version_headers.get(route_name, "")
        headers = ("Last-Modified", trust.modified), (version, trust.version)
        return {
            "noise": list(dict.fromkeys(map(str, detector.noise.masks))),
            "unclear": len(unclear),
            "unclear_example": unclear[0] if unclear else None,
            "distrusted": [name for name, standing in headers if not standing.trusted],
        }

    def dump(self) -> object:
        """What is worth keeping over a restart, in the types of JSON."""
        return msgspec.to_builtins(
            {
                name: _Saved(list(each.noise.masks), each.trust.version, each.trust.modified)
                for name, each in self._detectors.items()
            }
        )

    def load(self, dumped: object) -> None:
        """Into the routes that are known. Raises ValueError for anything but a `dump`."""
        for name, saved in msgspec.convert(dumped, dict[str, _Saved]).items():
            if detector := self._detectors.get(name):
                detector.noise.restore(saved.masks)
                detector.trust.version, detector.trust.modified = saved.version, saved.modified
