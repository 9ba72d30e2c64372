"""What a file's lines become, and a sort for more of them than fit in memory."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from .shelf import Shelf
from .workload import Event

GET, UPDATE, PURGE, WRITE, BYPASS = range(5)
"""The kinds of event. A WRITE is an unsafe request, and a BYPASS a GET that no cache may answer."""
UNKNOWN = -1
LARGEST = 2**62
_COLUMNS: dict[str, tuple[str, int]] = {
    "time": ("f8", 0),
    "kind": ("u1", GET),
    "size": ("i8", UNKNOWN),
    "version": ("i8", UNKNOWN),
    "seconds": ("f8", UNKNOWN),  # the origin time of a full reply
    "etag": ("i8", UNKNOWN),  # hashed
    "modified": ("i8", UNKNOWN),  # Last-Modified
    "coding": ("u1", 0),  # hashed
}
_NUMBERS = np.dtype([(name, kind) for name, (kind, _) in _COLUMNS.items()])
_BLOCK = 1 << 17
_SORTED_AT_ONCE = 1 << 17
_PIECE = 1 << 12


@dataclass
class Problems:
    """The lines of a file that gave no event."""

    unreadable: int = 0
    first_line: int = 0
    first_cause: str = ""
    skipped: int = 0
    """Readable, but not a GET that was answered with 200 or 304."""
    messages: int = 0
    """What a server says between its requests."""

    def note(self, line: int, cause: object) -> None:
        if not self.unreadable:
            self.first_line, self.first_cause = line, str(cause)
        self.unreadable += 1


def blocks(start: str, stream: TextIO, line: int) -> Iterator[tuple[int, str]]:
    """`start` and the rest of the stream as blocks of whole lines, each with its first line's number."""
    while block := start + stream.read(_BLOCK) + stream.readline():
        yield line, block.removesuffix("\n")
        line, start = line + block.count("\n"), ""


def ids(keys: Sequence[str]) -> NDArray[np.uint64]:
    return np.fromiter(map(xxh3_64_intdigest, map(str.encode, keys)), np.uint64, len(keys))


class Batch(NamedTuple):
    """Events by column. Only an access log has validators, and sizes that may be UNKNOWN."""

    keys: list[str]
    numbers: NDArray[np.void]

    @classmethod
    def of(cls, time: Any, kind: Any, keys: Sequence[str], *rest: Any) -> "Batch":
        """The rest are the columns from `size` on."""
        numbers, given = np.empty(len(keys), _NUMBERS), (time, kind, *rest)
        for number, (name, (_, default)) in enumerate(_COLUMNS.items()):
            numbers[name] = given[number] if number < len(given) else default
        return cls(list(keys), numbers)

    @classmethod
    def from_rows(cls, rows: Sequence[tuple[Any, ...]]) -> "Batch":
        return cls.of(*zip(*rows, strict=True)) if rows else cls.of([], [], [])

    @classmethod
    def joined(cls, parts: Sequence["Batch"]) -> "Batch":
        if len(parts) == 1:
            return parts[0]
        keys = list(chain.from_iterable(part.keys for part in parts))
        return cls(keys, np.concatenate([part.numbers for part in parts]))

    @property
    def times(self) -> NDArray[np.float64]:
        return self.numbers["time"]

    @property
    def kinds(self) -> NDArray[np.uint8]:
        return self.numbers["kind"]

    def take(self, rows: NDArray[np.intp]) -> "Batch":
        return Batch(list(map(self.keys.__getitem__, rows.tolist())), self.numbers[rows])

    def where(self, wanted: NDArray[np.bool_]) -> "Batch":
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    def part(self, rows: slice) -> "Batch":
        return Batch(self.keys[rows], self.numbers[rows])

    def by_time(self) -> "Batch":
        ordered = np.all(self.times[1:] >= self.times[:-1])
        return self if ordered else self.take(np.argsort(self.times, kind="stable"))

    @property
    def timed(self) -> bool:
        return bool((self.numbers["seconds"] >= 0).any())

    def events(self, seconds: dict[str, float] | None = None) -> Iterator[Event]:
        """`seconds` is kept up to date with each key's origin time as the events are taken."""
        times, kinds, sizes = (self.numbers[name].tolist() for name in ("time", "kind", "size"))
        events = zip(times, kinds, self.keys, sizes, strict=True)
        return events if seconds is None or not self.timed else self._noting(events, seconds)

    def _noting(self, events: Iterator[Event], known: dict[str, float]) -> Iterator[Event]:
        for event, seconds in zip(events, self.numbers["seconds"].tolist(), strict=True):
            if seconds >= 0:
                known[event[2]] = seconds
            yield event


class _Piece(NamedTuple):
    start: float
    source: int
    position: int


class Batches:
    """Batches kept in a temporary file. No key holds a line break."""

    def __init__(self) -> None:
        self._shelf = Shelf[tuple[bytes, list[NDArray[Any]]]]()
        self._pieces: list[_Piece] = []
        self._waiting: list[Batch] = []
        self._written = 0
        self._ranks: list[Any] = []
        self.count = 0
        self.timed = False
        self.start, self.end = float("inf"), -float("inf")

    def add(self, batch: Batch) -> None:
        if batch.keys:
            self._waiting.append(batch)
            self.count += len(batch.keys)
            self.timed = self.timed or batch.timed
            self.start = min(self.start, float(batch.times.min()))
            self.end = max(self.end, float(batch.times.max()))
            if self.count - self._written >= _SORTED_AT_ONCE:
                self._write()

    def end_source(self, rank: Any) -> None:
        """Events of one time come out by the `rank` of their sources. All sources need one, or none."""
        self._write()
        self._ranks.append(rank)

    def _write(self) -> None:
        if not self._waiting:
            return
        whole, self._waiting, self._written = Batch.joined(self._waiting).by_time(), [], self.count
        for first in range(0, len(whole.keys), _PIECE):
            keys, numbers = whole.part(slice(first, first + _PIECE))
            columns = [numbers[name] for name in _COLUMNS]
            # Most columns hold one value, which is then written once.
            kept = [(each if (each != each[0]).any() else each[:1]).copy() for each in columns]
            position = self._shelf.add((zlib.compress("\n".join(keys).encode(), 1), kept))
            self._pieces.append(_Piece(float(columns[0][0]), len(self._ranks), position))

    def _load(self, piece: _Piece) -> Batch:
        text, (time, kind, *rest) = self._shelf[piece.position]
        return Batch.of(time, kind, zlib.decompress(text).decode().split("\n"), *rest)

    def in_order(self) -> Iterator[Batch]:
        """All events by time; those of one time and source stay in the order in which they were added.

        A piece is read only when its first event is due, so that any file comes out right, and
        needs one piece in memory for each run that was sorted apart.
        """
        self._write()
        ranks = self._ranks or [0]
        turns = enumerate(
            sorted(self._pieces, key=lambda piece: (ranks[piece.source], piece.position))
        )
        index = sorted((piece.start, turn, piece) for turn, piece in turns)
        pending: dict[int, Batch] = {}
        for number, (_, turn, piece) in enumerate(index, start=1):
            until, next_turn = index[number][:2] if number < len(index) else (np.inf, 0)
            pending[turn], due = self._load(piece), []
            for at, batch in sorted(pending.items()):
                cut = int(batch.times.searchsorted(until, "right" if at < next_turn else "left"))
                if cut:
                    due.append(batch.part(slice(cut)))
                    pending[at] = batch.part(slice(cut, None))
                if not pending[at].keys:
                    del pending[at]
            if due:
                yield Batch.joined(due).by_time()

    def close(self) -> None:
        self._waiting = []
        self._shelf.close()
