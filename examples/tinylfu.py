"""TinyLFU's admission: freshcache serve --policy examples/tinylfu.py:TinyLfu ...

A newcomer is stored only if it was requested more often than the copy that would make way. That
takes counts for keys that are not stored, which come through `on_unstored`.
"""

import struct
from hashlib import blake2b

import numpy as np
from pydantic import Field

import freshcache
from freshcache import Context, Item, Policy


class Sketch:
    """Counts any number of keys in fixed memory: a count-min sketch that halves itself."""

    def __init__(self, width: int) -> None:
        self._counts = bytearray(4 * width)
        self._period = self._left = 10 * width

    def _cells(self, key: str) -> list[int]:
        # Not hash(): it differs from run to run, and a replay must repeat.
        hashes = struct.unpack("<4I", blake2b(key.encode(), digest_size=16).digest())
        return [each % len(self._counts) for each in hashes]

    def count(self, key: str) -> int:
        return min(self._counts[cell] for cell in self._cells(key))

    def add(self, key: str) -> None:
        for cell in self._cells(key):
            self._counts[cell] = min(self._counts[cell] + 1, 15)
        self._left -= 1
        if not self._left:  # so that what was popular long ago fades
            np.frombuffer(self._counts, np.uint8)[:] >>= 1
            self._left = self._period


class TinyLfu(Policy):
    """Keeps the keys that were requested most often lately, stored or not."""

    needs_rates = False

    class Options(freshcache.Options):
        width: int = Field(4096, gt=0)
        """The size of the sketch: a few times the number of copies that the cache holds."""

    def __init__(self, options: Options, context: Context) -> None:
        super().__init__(options, context)
        self._sketch = Sketch(options.width)

    def on_unstored(self, key: str) -> None:
        self._sketch.add(key)

    def on_request(self, item: Item) -> None:
        self._sketch.add(item.key)

    def on_store(self, item: Item) -> None:
        item.note = "stored"

    def priority(self, item: Item) -> float:
        return self._sketch.count(item.key) + (0.5 if item.note else 0)  # a newcomer loses a tie
