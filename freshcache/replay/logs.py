"""Reads an access log, in any format, into batches of visits."""

from collections.abc import Iterator
from typing import TextIO

from .formats import is_message, tells_of_request
from .formats.visits import Format
from .records import WRITE, Batch, Problems, blocks

_SAMPLE_LINES, _SAMPLE_REQUESTS, _SAMPLE_SIZE = 20_000, 50, 1 << 22
_PADDING = "\0\x1a\ufeff \t"
_LONGEST_LINE = 1 << 17


def read_sample(stream: TextIO) -> list[str]:
    """A file's first lines. A server may say much before its first request."""
    sample: list[str] = []
    requests = size = 0
    while len(sample) < _SAMPLE_LINES and requests < _SAMPLE_REQUESTS and size < _SAMPLE_SIZE:
        if not (line := stream.readline()):
            break
        sample.append(line)
        requests, size = requests + tells_of_request(line), size + len(line)
    return sample


def bare(line: str) -> str:
    """Without what a rotation by copy and truncation, or joining files, leaves around a line."""
    return line.strip(_PADDING + "\n")[:_LONGEST_LINE]


def read_log(
    sample: list[str], stream: TextIO, form: Format, problems: Problems
) -> Iterator[Batch]:
    read, make = form.fields, form.visit
    for first, text in blocks("".join(sample), stream, 1):
        visits = []
        for number, line in enumerate(text.split("\n"), start=first):
            if not (line := line.strip(_PADDING)[:_LONGEST_LINE]):
                continue
            try:
                if (fields := read(line)) is None:
                    continue
                if visit := make(fields):
                    visits.append(visit)
                else:
                    problems.skipped += 1
            except ValueError as error:
                if is_message(line, form):
                    problems.messages += 1
                else:
                    problems.note(number, error)
        batch = Batch.from_rows(visits)
        problems.skipped += int((batch.kinds == WRITE).sum())
        yield batch
