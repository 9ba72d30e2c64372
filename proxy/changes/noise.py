"""What a route's pages have shown about their noise, pooled."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from cachetools import LRUCache
from msgspec.structs import replace
from xxhash import xxh3_64_intdigest

from .comparing import Comparison
from .masks import Mask, Name

MOST_MASKS = 48
_PROVEN, _REFUTED = 7.0, -2.0
"""Bounds on the log-likelihood ratio of "noise" against "content that happened to change"."""
_FASTEST_CONTENT = 20.0
"""Updates a second. What changes much faster than that cannot be told from noise."""
_CLOCK_VOTE = 2.0
_UNUSED_FOR = 5000
_PAGES = 4096


@dataclass(slots=True)
class _Record:
    mask: Mask
    score: float = 0.0
    compared: float = 0.0
    failed: float = 0.0
    run: int = 0
    """Comparisons in a row in which it did not hold."""
    used: int = 0
    witness: str = ""
    """The page on which it last held."""

    def unlikely(self, run: int, chance: float) -> bool:
        """Whether so many equal values in a row are rarer than `chance` for this noise. The name
        of a back end repeats often, a nonce never."""
        return math.pow((self.failed + 0.05) / (self.compared + 1), run) < chance


class Noise:
    """A mask is first on trial, then in force, and is dropped when it stops holding."""

    def __init__(self, salt: str = "") -> None:
        self._salt = salt
        self._in_force: dict[Name, _Record] = {}
        self._on_trial: LRUCache[Name, _Record] = LRUCache(MOST_MASKS)
        self._steady: LRUCache[str, dict[Name, int]] = LRUCache(_PAGES)
        """By page, the masks under which its value has stayed the same, and how often; -1 once
        that shows it to have content where the other pages have noise."""
        self._comparisons = 0
        self.grown = False
        """Set when a mask comes into force: earlier changes may then have been noise."""
        self._changed()

    def _changed(self) -> None:
        self.masks = tuple(record.mask for record in self._in_force.values())
        self._basis = self._basis_of(self.masks)

    def _basis_of(self, masks: Iterable[Mask]) -> int:
        """The same in every process, and never 0, which is for digests of an older kind."""
        names = sorted((mask.name, mask.alphabet) for mask in masks)
        return xxh3_64_intdigest(repr((self._salt, names)).encode()) & 0x7FFFFFFF or 1

    def restore(self, masks: Iterable[Mask]) -> None:
        self._in_force = {mask.name: _Record(mask, compared=4, failed=1) for mask in masks}
        self._changed()

    def for_page(self, key: str) -> tuple[tuple[Mask, ...], int]:
        """The masks in force for a page, and the basis of the digests made with them."""
        if not self.masks or not (steady := self._steady.get(key)):
            return self.masks, self._basis
        masks = tuple(mask for mask in self.masks if steady.get(mask.name, 0) >= 0)
        return masks, self._basis_of(masks)

    def on_trial(self, in_force: tuple[Mask, ...], twins: bool) -> tuple[Mask, ...]:
        """The masks of which a comparison is to say whether they would have held."""
        if not twins and not self._on_trial:
            return ()
        masks = [
            each.mask for each in self._on_trial.values() if twins or each.mask.kind == "clock"
        ]
        return (*masks, *(mask for mask in self.masks if twins and mask not in in_force))

    def learn(self, key: str, found: Comparison, gap: float | None = None) -> bool:
        """`gap` is the time between twins. Returns whether a mask is on its way to proof."""
        self._comparisons += 1
        nearer = False
        drafted = {mask.name for mask in found.drafts}
        for mask in found.drafts:
            known = self._in_force.get(mask.name) or self._on_trial.get(mask.name)
            if known is None:
                self._on_trial[mask.name] = _Record(mask)
                continue
            wider = bytes(sorted({*known.mask.alphabet, *mask.alphabet}))
            known.mask = replace(mask, alphabet=wider)
            self._changed()
        for name, held in (found.held | dict.fromkeys(drafted, True)).items():
            if name in self._in_force:
                self._review(key, self._in_force[name], held)
            elif record := self._on_trial.get(name):
                weight = self._weigh(record, held, gap, name in found.ticking)
                nearer |= weight > 0.3 or (not held and record.score > 1)
        if self._comparisons % 256 == 0:
            for record in list(self._in_force.values()):
                if self._comparisons - record.used > _UNUSED_FOR:
                    self._drop(record)
        return nearer

    def _weigh(self, record: _Record, held: bool, gap: float | None, ticking: bool) -> float:
        """Noise differs in at least every other pair of twins; content only if it changed in the
        gap between them."""
        if record.mask.kind == "clock":
            weight = _CLOCK_VOTE if held else -math.inf
        else:
            by_chance = min(max(_FASTEST_CONTENT * (gap or 0.0), 0.02), 0.5 if ticking else 0.05)
            weight = math.log(0.5 / (by_chance if held else 1 - by_chance))
            weight = weight if held else min(weight, -0.3)
        record.score += weight
        record.compared += 1
        record.failed += not held
        if not _REFUTED < record.score < _PROVEN:
            del self._on_trial[record.mask.name]
        if record.score >= _PROVEN:
            if len(self._in_force) >= MOST_MASKS:
                self._drop(min(self._in_force.values(), key=lambda each: each.used))
            record.used, self.grown = self._comparisons, True
            self._in_force[record.mask.name] = record
            self._changed()
        return weight

    def _review(self, key: str, record: _Record, held: bool) -> None:
        name, steady = record.mask.name, self._steady.get(key, {})
        record.used = self._comparisons
        run = steady.pop(name, 0)
        if held or (run == 0 and record.run == 0):  # runs are what is being judged, not the norm
            record.compared = 0.99 * record.compared + 1
            record.failed = 0.99 * record.failed + 2 * (not held)
            record.failed = min(record.failed, 0.6 * record.compared)
        record.run = 0 if held else record.run + 1
        record.witness = key if held else record.witness
        if not held and record.mask.kind != "clock":
            run = -1 if run < 0 or (run and record.unlikely(run + 1, 0.003)) else run + 1
            self._steady[key] = steady | {name: run}
        improbable = record.mask.kind == "clock" or record.unlikely(record.run, 1e-6)
        if (record.run >= 4 and improbable) or (run < 0 and not held and key == record.witness):
            self._drop(record)

    def _drop(self, record: _Record) -> None:
        del self._in_force[record.mask.name]
        self._changed()
