"""Reads the files of a replay once, into temporary ones that are in order of time."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import BinaryIO, TextIO

import numpy as np
from xxhash import xxh3_64_intdigest

from ..csvfile import NoHeaderError, find_header
from ..errors import InputError
from ..options import validate
from ..plugins import parse_spec
from ..textfile import STDIN, open_text
from . import formats, logs
from .csv_trace import read_csv
from .formats.times import LATEST
from .records import Batch, Batches, Problems
from .words import counted
from .workload import Workload

GENERATED = "workload:"
Progress = Callable[[float], None]
"""Told the share of a job that is done."""
_CSV = "CSV trace"
_MOST_HOSTS = 10_000


class Source:
    """Traces, logs or a generated workload, and any file of updates. Close it when done."""

    def __init__(
        self, names: Sequence[str], updates: Path | None, form: str | None, progress: Progress
    ) -> None:
        self.name = (
            names[0]
            if len(names) == 1
            else f"{names[0]} and {counted(len(names) - 1, 'more file')}"
        )
        self.updates_file, self.generated = updates, names[0].startswith(GENERATED)
        self.rows, self.updates = Batches(), Batches()
        self.formats: list[str] = []
        self.hosts: set[str] = set()
        """Of a log's requests; "" stands for a line that names none."""
        self.notes: list[str] = []
        self.unreadable = self.first_unreadable = self.skipped = self.messages = 0
        self._form, self._progress = formats.checked(form) if form else "", progress
        self._read_files: dict[tuple[float, ...], Path] = {}
        try:
            if any(name.startswith(GENERATED) for name in names):
                self._generate(names)
            else:
                self._read_all([Path(name) for name in names])
        except BaseException:
            self.close()
            raise

    @property
    def is_log(self) -> bool:
        return not self.generated and self.formats != [_CSV]

    def close(self) -> None:
        self.rows.close()
        self.updates.close()

    def _generate(self, names: Sequence[str]) -> None:
        if self.updates_file:
            raise InputError("a generated workload makes its own updates; leave out --updates")
        if len(names) > 1:
            raise InputError("a generated workload is replayed alone, with no other input")
        spec = names[0].removeprefix(GENERATED).replace(",", ":", 1)
        workload = validate(Workload, parse_spec(spec), "workload")
        events, times = workload.events(), workload.origin_times()
        self.formats.append("generated workload")
        while rows := list(islice(events, 20_000)):
            batch = Batch.from_rows(rows)
            if workload.origin_time:
                batch.numbers["seconds"] = times[np.array(batch.keys, np.int64) % len(times)]
            self.rows.add(batch)
            self._progress(rows[-1][0] / workload.duration)

    def _read_all(self, paths: Sequence[Path]) -> None:
        if [*map(str, paths), str(self.updates_file)].count(STDIN) > 1:
            raise InputError("standard input (-) can be read only once")
        sizes = [_size(path) for path in paths]
        if path := self.updates_file:  # first, so that a mistake in it shows at once
            problems = Problems()
            with open_text(path) as stream:
                for batch in read_csv(path, [], stream, problems, updates_only=True):
                    self.updates.add(batch)
            self._account(path, problems, self.updates.count)
            _check_unit(path, self.updates.end)
        for number, path in enumerate(paths):
            self._read(path, sum(sizes[:number]), sum(sizes) if all(sizes) or paths[1:] else 0)
        if not self.formats:
            raise InputError(f"{self.name}: empty, with no header and no lines")
        if self.skipped:
            self.notes.append(
                f"{counted(self.skipped, 'line')} {'is' if self.skipped == 1 else 'are'} left out: "
                "not a GET that got 200 or 304"
            )

    def _read(self, path: Path, done: int, total: int) -> None:
        problems, files = Problems(), list[BinaryIO]()
        start, end, count = np.inf, -np.inf, 0
        with open_text(path, watch=files.append) as stream:
            sample = logs.read_sample(stream)
            if not any(map(logs.bare, sample)):
                return  # as a log is just after its rotation
            for batch in self._batches(path, sample, stream, problems):
                if batch.keys:
                    start, end = min(start, batch.times.min()), max(end, batch.times.max())
                    count += len(batch.keys)
                    self.rows.add(batch)
                if self.is_log and len(self.hosts) < _MOST_HOSTS:
                    self.hosts.update({key[: key.index("/")] for key in batch.keys})
                self._progress(min(1, (done + files[0].tell()) / total) if total else 0)
        self._account(path, problems, count)
        _check_unit(path, end)
        # The order of the names must not matter, even within the second of a rotation.
        rank = start, end, count, xxh3_64_intdigest("".join(sample).encode())
        if count and rank in self._read_files:
            raise InputError(
                f"{path} has the same lines as {self._read_files[rank]}; give only one"
            )
        self._read_files[rank] = path
        self.rows.end_source(rank)

    def _batches(
        self, path: Path, sample: list[str], stream: TextIO, problems: Problems
    ) -> Iterator[Batch]:
        near_miss = None
        is_csv = self._form.strip().lower() == "csv"
        if not self._form:
            try:
                is_csv = bool(find_header(path, iter(sample), ("time", "op", "key")))
            except NoHeaderError:
                pass
            except InputError as error:
                near_miss = error
        if is_csv:
            title, batches = _CSV, read_csv(path, sample, stream, problems)
        else:
            try:
                form = formats.detect([*filter(None, map(logs.bare, sample))], self._form)
            except InputError as error:
                raise near_miss or InputError(f"{path}: {error}") from None
            title, batches = form.title, logs.read_log(sample, stream, form, problems)
        if self.formats and (title == _CSV) == self.is_log:
            raise InputError(f"{path}: a CSV trace and an access log cannot be replayed together")
        self.formats += [title] * (title not in self.formats)
        return batches

    def _account(self, path: Path, problems: Problems, readable: int) -> None:
        """For the lines of a file that gave no event."""
        self.skipped += problems.skipped
        self.messages += problems.messages
        if count := problems.unreadable:
            message = f"{path}: {counted(count, 'unreadable line')}"
            message += f"; the first is line {problems.first_line}: {problems.first_cause}"
            if count > readable + problems.skipped:
                raise InputError(message)
            self.notes.append(message)
            self.unreadable += count
            self.first_unreadable = self.first_unreadable or problems.first_line


def _size(path: Path) -> int:
    """0 if it is not known. A file that is missing fails here, before the others are read."""
    if str(path) == STDIN:
        with suppress(OSError):
            return os.fstat(0).st_size
        return 0
    try:
        return path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _check_unit(path: Path, time: float) -> None:
    if time >= LATEST:
        unit = "milli" if time < LATEST * 1e3 else "micro" if time < LATEST * 1e6 else "nano"
        raise InputError(
            f"{path}: the time {time:.0f} looks like {unit}seconds; "
            "write times in seconds, or as ISO 8601 with a zone"
        )
