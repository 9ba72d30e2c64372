"""What a file's lines become, and a sort for more of them than fit in memory."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from .workload import Event

_NUMBERS = np.dtype(
    [("time", "f8"), ("is_update", "?"), ("size", "i8"), ("version", "i8"), ("seconds", "f8")],
    align=True,
)
UNKNOWN = -1
LARGEST = 2**62
_BLOCK = 1 << 17


@dataclass
class Problems:
    """The lines of a file that gave no event."""

    unreadable: int = 0
    first_line: int = 0
    first_cause: str = ""
    skipped: int = 0
    """Readable, but not a GET that was answered with 200 or 304."""

    def note(self, line: int, cause: object) -> None:
        if not self.unreadable:
            self.first_line, self.first_cause = line, str(cause)
        self.unreadable += 1


def blocks(start: str, stream: TextIO, line: int) -> Iterator[tuple[int, str]]:
    """`start` and the rest of the stream as blocks of whole lines, each with its first line's number."""
    while block := start + stream.read(_BLOCK) + stream.readline():
        yield line, block.removesuffix("\n")
        line, start = line + block.count("\n"), ""


class Batch(NamedTuple):
    """Events by column. Only an access log has versions, and sizes that may be UNKNOWN.

    `seconds` is the origin time of a full reply, or UNKNOWN.
    """

    keys: list[str]
    numbers: NDArray[np.void]

    @classmethod
    def of(
        cls,
        time: Any,
        is_update: Any,
        keys: Sequence[str],
        size: Any,
        version: Any = UNKNOWN,
        seconds: Any = UNKNOWN,
    ) -> "Batch":
        numbers = np.empty(len(keys), _NUMBERS)
        for name, column in zip(
            _NUMBERS.names or (), (time, is_update, size, version, seconds), strict=True
        ):
            numbers[name] = column
        return cls(list(keys), numbers)

    @classmethod
    def from_rows(cls, rows: Sequence[tuple[Any, ...]]) -> "Batch":
        return cls.of(*zip(*rows, strict=True)) if rows else cls.of([], [], [], [])

    @property
    def times(self) -> NDArray[np.float64]:
        return self.numbers["time"]

    def take(self, rows: NDArray[np.intp]) -> "Batch":
        return Batch(list(map(self.keys.__getitem__, rows.tolist())), self.numbers[rows])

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
        times, kinds, sizes = (
            self.numbers[name].tolist() for name in ("time", "is_update", "size")
        )
        events = zip(times, kinds, self.keys, sizes, strict=True)
        return events if seconds is None or not self.timed else self._noting(events, seconds)

    def _noting(self, events: Iterator[Event], known: dict[str, float]) -> Iterator[Event]:
        for event, seconds in zip(events, self.numbers["seconds"].tolist(), strict=True):
            if seconds >= 0:
                known[event[2]] = seconds
            yield event


class Batches:
    """Batches kept in a temporary file. No key holds a line break."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._index: list[tuple[float, int, int, int]] = []
        self._end = 0
        self.count = 0
        self.timed = False
        self.start, self.end = float("inf"), -float("inf")

    def add(self, batch: Batch) -> None:
        if batch.keys:
            batch = batch.by_time()
            self._file.seek(self._end)
            size = self._file.write(batch.numbers.tobytes() + "\n".join(batch.keys).encode())
            self._index.append((float(batch.times[0]), self._end, size, len(batch.keys)))
            self._end += size
            self.count += len(batch.keys)
            self.timed = self.timed or batch.timed
            self.start, self.end = (
                min(self.start, self._index[-1][0]),
                max(self.end, float(batch.times[-1])),
            )

    def _load(self, offset: int, size: int, count: int) -> Batch:
        self._file.seek(offset)
        data = self._file.read(size)
        return Batch(
            data[count * _NUMBERS.itemsize :].decode().split("\n"),
            np.frombuffer(data, _NUMBERS, count),
        )

    def in_order(self) -> Iterator[Batch]:
        """All events by time; those of one time stay in the order in which they were added.

        A batch is read only when its first event is due, so that a file that is slightly out of
        order needs little memory, and any file comes out right.
        """
        index = sorted(self._index)
        pending: dict[int, Batch] = {}
        for (_, offset, *extent), (until, next_offset, _, _) in zip(
            index, [*index[1:], (np.inf, 0, 0, 0)], strict=False
        ):
            pending[offset] = self._load(offset, *extent)
            keys, numbers = [], []
            for at, batch in sorted(pending.items()):
                cut = int(
                    np.searchsorted(batch.times, until, "right" if at < next_offset else "left")
                )
                keys += batch.keys[:cut]
                numbers.append(batch.numbers[:cut])
                pending[at] = batch.part(slice(cut, None))
                if not pending[at].keys:
                    del pending[at]
            if keys:
                yield Batch(keys, np.concatenate(numbers) if numbers[1:] else numbers[0]).by_time()

    def close(self) -> None:
        self._file.close()
