"""Opens any input of `replay` as events in order of time, which can be read more than once."""

import gc
import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..errors import InputError
from ..options import validate
from ..plugins import parse_spec
from ..textfile import open_text
from . import logs
from .csv_trace import read_csv
from .records import Batch, Batches, Problems
from .workload import Event, Workload

_GENERATED = "workload:"
Progress = Callable[[float], None]
"""Told the share of a job that is done."""


@contextmanager
def without_collector() -> Iterator[None]:
    """Reading and replaying leave no cycles, and collections would grow with the number of keys."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


class Trace:
    """Close it to remove its temporary file."""

    def __init__(
        self, source: str, updates: Path | None = None, progress: Progress = lambda _: None
    ) -> None:
        self.notes: list[str] = []
        """What a reader of the results should know about the input."""
        self.unreadable = self.first_unreadable = 0
        self.updates_inferred = False
        self._progress = progress
        self._events = events = Batches()
        try:
            with without_collector():
                if source.startswith(_GENERATED):
                    self._generate(source.removeprefix(_GENERATED), updates)
                else:
                    self._read(Path(source), updates)
            if not events.count:
                raise InputError("; ".join([f"{source}: there are no events", *self.notes]))
        except BaseException:
            self.close()
            raise
        self.count, self.start, self.end = events.count, events.start, events.end
        self.timed = events.timed
        """Whether it gives origin times."""

    def batches(self) -> Iterator[Batch]:
        return self._events.in_order()

    def events(self, seconds: dict[str, float] | None = None) -> Iterator[Event]:
        return chain.from_iterable(batch.events(seconds) for batch in self.batches())

    def scored_from(self, warmup: float) -> float:
        return self.start + warmup * (self.end - self.start)

    def close(self) -> None:
        self._events.close()

    def _generate(self, spec: str, updates: Path | None) -> None:
        if updates:
            raise InputError("a generated workload makes its own updates; leave out --updates")
        workload = validate(Workload, parse_spec(spec.replace(",", ":", 1)), "workload")
        events, times = workload.events(), workload.origin_times()
        while rows := list(islice(events, 20_000)):
            batch = Batch.from_rows(rows)
            if workload.origin_time:
                batch.numbers["seconds"] = times[np.array(batch.keys, np.int64) % len(times)]
            self._events.add(batch)
            self._progress(rows[-1][0] / workload.duration)

    def _read(self, path: Path, updates: Path | None) -> None:
        problems = Problems()
        files: list[BinaryIO] = []
        with open_text(path, watch=files.append) as stream:
            size = path.stat().st_size if files[0].seekable() else 0
            sample = list(islice(stream, 50))

            def watched(batches: Iterator[Batch]) -> Iterator[Batch]:
                for batch in self._reported(path, problems, batches):
                    self._progress(files[0].tell() / size if size else 0)
                    yield batch

            if read := _log_reader(sample):
                self._read_log(
                    watched(logs.read_log(sample, stream, read, problems)),
                    updates,
                    read is logs.json_line,
                )
                return
            # Updates go in first, so that a request at the same time sees them.
            for batch in chain(
                self._updates(updates), watched(read_csv(path, sample, stream, problems))
            ):
                self._events.add(batch)

    def _read_log(self, batches: Iterator[Batch], updates: Path | None, has_hosts: bool) -> None:
        hosts, inference = set() if has_hosts else {""}, logs.Inference(infer=updates is None)
        with closing(Batches()) as requests:
            for batch in batches:
                requests.add(batch)
                if has_hosts:
                    hosts.update(key.partition("/")[0] for key in batch.keys)
            for batch in self._updates(updates):
                rows = [
                    (time, True, key, 1)
                    for time, _, url, _ in batch.events()
                    for key in _keys(url, hosts)
                ]
                self._events.add(Batch.from_rows(rows))
            for batch in requests.in_order():
                self._events.add(inference.completed(batch))
        self.updates_inferred = updates is None and (
            inference.from_sizes > 0 or not inference.from_versions
        )
        if self.updates_inferred:
            self.notes.append(
                f"{inference.from_sizes:,} updates were inferred from size changes alone, which misses "
                "some and invents others; --updates gives the real ones"
            )
        if inference.from_versions:
            self.notes.append(
                f"{inference.from_versions:,} updates were dated by the first reply that showed them"
            )

    def _updates(self, path: Path | None) -> Iterator[Batch]:
        if path is not None:
            problems = Problems()
            with open_text(path) as stream:
                yield from self._reported(
                    path, problems, read_csv(path, [], stream, problems, updates_only=True)
                )

    def _reported(
        self, path: Path, problems: Problems, batches: Iterator[Batch]
    ) -> Iterator[Batch]:
        """Pass a file's batches on, and then account for its other lines."""
        readable = 0
        for batch in batches:
            readable += len(batch.keys)
            yield batch
        if count := problems.unreadable:
            message = f"{path}: {count:,} unreadable line{'s' * (count > 1)}"
            message += f"; the first is line {problems.first_line}: {problems.first_cause}"
            if count > readable + problems.skipped:
                raise InputError(message)
            self.notes.append(message)
            self.unreadable += count
            self.first_unreadable = self.first_unreadable or problems.first_line
        if problems.skipped:
            self.notes.append(
                f"{problems.skipped:,} lines are left out: not a GET that got 200 or 304"
            )


def _log_reader(sample: list[str]) -> logs.Reader | None:
    if any(line.lstrip().startswith('{"') for line in sample):
        return logs.json_line
    return logs.common_line if any(map(logs.COMMON.match, sample)) else None


def _keys(url: str, hosts: set[str]) -> list[str]:
    """A log's keys for a URL of the updates file. A path alone means every host."""
    host, slash, path = re.sub(r"^https?://", "", url, flags=re.IGNORECASE).partition("/")
    named = hosts if not host or hosts == {""} else {host.lower()}
    return [each + (slash + path or "/") for each in sorted(named)]
