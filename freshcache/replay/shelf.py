"""A list in a temporary file."""

import pickle
import tempfile
import weakref
from collections.abc import Iterator
from typing import Generic, TypeVar

from ..errors import InputError

Item = TypeVar("Item")


class Shelf(Generic[Item]):
    """Its file has no name, and goes with `close` or with the object."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._ends = [0]
        self.close = weakref.finalize(self, self._file.close)

    def add(self, item: Item) -> int:
        """Returns its position."""
        data = memoryview(pickle.dumps(item, pickle.HIGHEST_PROTOCOL))
        end = self._file.seek(self._ends[-1]) + len(data)
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise InputError(
                f"cannot write a temporary file in {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to a folder with more room"
            ) from None
        self._ends.append(end)
        return len(self._ends) - 2

    def __getitem__(self, position: int) -> Item:
        start = self._file.seek(self._ends[position])
        item: Item = pickle.loads(self._file.read(self._ends[position + 1] - start))
        return item

    def __iter__(self) -> Iterator[Item]:
        return map(self.__getitem__, range(len(self._ends) - 1))
