"""The disk folder, format 1: who may use it, and the files that hold the bodies. All of it blocks."""

import contextlib
import fcntl
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from xxhash import xxh3_64_digest

FORMAT = b"freshcache disk 1\n"
CHECKSUM = 8
_SLICE = re.compile(r"([0-9a-f]{16})-(0|[1-9][0-9]{0,17})\.slice")
_PRIVATE = 0o600
Files = Mapping[int, bytes | memoryview]


class Unusable(Exception):
    """The folder is not ours to use just now."""


class Damaged(Exception):
    """A slice's file does not hold what was written."""


def _checksum(copy: int, number: int, data: bytes | memoryview) -> bytes:
    """It also tells a sound file that is in another's place."""
    return xxh3_64_digest(data, (copy + number) % 2**64)


class Folder:
    """Each worker holds a shared lock while it has the index open. One that is alone may replace it."""

    def __init__(self, path: Path, node: int) -> None:
        """`node` is the same in all workers of a node, and in no other process."""
        self.path, self._node = path, b"%d" % node
        self.index, self._reset = path / "disk.sqlite", path / "disk.reset"
        self._slices = f"{path}/slices"
        self._incoming = f"{self._slices}/incoming.slice"
        self._lock: int | None = None
        self._ours = False

    @contextlib.contextmanager
    def entering(self, reset: bool) -> Iterator[bool]:
        """Take the lock, and yield whether no other worker has it. Until the end, none can enter.

        With `reset` it is emptied, unless other workers have been keeping it up to date.
        """
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        stated = self.path / "disk.format"
        if not stated.exists():
            taken = [each for each in (self.index, self._slices) if os.path.lexists(each)]
            if taken and not stated.exists():  # another worker may just have made them all
                raise Unusable(f"{taken[0]} is there, but was not made by freshcache")
        with open(os.open(stated, os.O_RDWR | os.O_CREAT, _PRIVATE), "r+b", 0) as gate:
            fcntl.flock(gate, fcntl.LOCK_EX)
            if not (found := gate.read(100)):
                gate.write(FORMAT)
                os.fsync(gate.fileno())
            elif found != FORMAT:
                raise Unusable(f"its format is {found.strip()!a}, not {FORMAT.strip()!a}")
            try:
                yield self._enter(reset)
            except BaseException:
                self.leave()
                raise

    def _enter(self, reset: bool) -> bool:
        lock = self._lock = os.open(self.path / "disk.lock", os.O_RDWR | os.O_CREAT, _PRIVATE)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            os.pwrite(lock, self._node.ljust(20), 0)
            alone = True
        except BlockingIOError:
            alone = False
        self._ours = os.pread(lock, 20, 0).strip() == self._node
        if not self._ours:
            raise Unusable("another freshcache is using it")
        fcntl.flock(lock, fcntl.LOCK_SH)
        os.makedirs(self._slices, 0o700, exist_ok=True)
        if (reset and alone) or self.reset_wanted or not self.index.exists():
            if not alone:
                self.ask_for_reset()
                raise Unusable("it is to be emptied once all workers have let go of it")
            self._empty()
        return alone

    def _empty(self) -> None:
        for suffix in ("", "-wal", "-shm"):
            Path(f"{self.index}{suffix}").unlink(missing_ok=True)
        for copy, number in self.listing():
            self.remove(copy, number)
        self.discard_incoming()
        self.index.touch(_PRIVATE)
        self._reset.unlink(missing_ok=True)

    def leave(self) -> None:
        lock, self._lock = self._lock, None
        if lock is not None:
            os.close(lock)

    @property
    def reset_wanted(self) -> bool:
        return self._reset.exists()

    def ask_for_reset(self) -> None:
        """The index is damaged or lacks a purge: have whoever enters next start afresh."""
        if self._ours:
            with contextlib.suppress(OSError):
                self._reset.touch(_PRIVATE)

    def missed_a_purge(self) -> None:
        """A worker that still has the index open will record the purge, or else come here too."""
        if self._lock is not None:
            return self.ask_for_reset()
        with contextlib.suppress(OSError), open(self.path / "disk.lock", "rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self.ask_for_reset()

    def _name(self, copy: int, number: int) -> str:
        return f"{self._slices}/{copy:016x}-{number}.slice"

    def write(self, copy: int, files: Files) -> None:
        """All or none. Only under the index's write lock, since each goes by one name at first."""
        try:
            self.discard_incoming()
            for number, data in files.items():
                flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
                with open(os.open(self._incoming, flags, _PRIVATE), "wb") as file:
                    file.write(data)
                    file.write(_checksum(copy, number, data))
                os.rename(self._incoming, self._name(copy, number))
        except OSError:
            with contextlib.suppress(OSError):
                self.discard_incoming()
                for number in files:
                    self.remove(copy, number)
            raise

    def read(self, copy: int, number: int, size: int) -> bytes | None:
        """None if there is no such file."""
        try:
            file = os.open(self._name(copy, number), os.O_RDONLY)
        except FileNotFoundError:
            return None
        try:
            data, checksum = os.pread(file, size, 0), os.pread(file, CHECKSUM, size)
        finally:
            os.close(file)
        if checksum != _checksum(copy, number, data):
            raise Damaged(f"{self._name(copy, number)} is damaged")
        return data

    def has(self, copy: int, number: int, size: int) -> bool:
        try:
            found = os.stat(self._name(copy, number)).st_size
        except FileNotFoundError:
            return False
        if found != size + CHECKSUM:
            raise Damaged(f"{self._name(copy, number)} has the wrong size")
        return True

    def remove(self, copy: int, number: int) -> None:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self._name(copy, number))

    def discard_incoming(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self._incoming)

    def listing(self) -> Iterator[tuple[int, int]]:
        """The files that are named as ours are."""
        with os.scandir(self._slices) as entries:
            for entry in entries:
                name = _SLICE.fullmatch(entry.name)
                if name and int(name[1], 16) < 2**63 and entry.is_file(follow_symlinks=False):
                    yield int(name[1], 16), int(name[2])

    def journal_size(self) -> int:
        try:
            return os.stat(f"{self.index}-wal").st_size
        except FileNotFoundError:
            return 0

    def listing_size(self) -> int:
        return os.stat(self._slices).st_size
