"""What collectors put around a server's lines: journald, syslog, Docker and Kubernetes."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

from .json_lines import record

Unwrap = Callable[[str], str]
"""Leaves a line as it is if it has no such wrapping."""
_ISO = r"\d{4}-\d\d-\d\dT[\d:.,]++(?:Z|[-+]\d\d:?\d\d)"
_STAMP = rf"(?:\w{{3}} [ \d]\d [\d:.]++|{_ISO}|\w{{3}} \d{{4}}-\d\d-\d\d [\d:]++ \S++|\d{{10}}\.\d++|\[ *\d+\.\d+\])"
_DEEPEST = 4


def _prefix(pattern: str) -> Unwrap:
    match = re.compile(pattern).match
    return lambda line: line[found.end() :] if (found := match(line)) else line


def _envelope(name: str, line: str) -> str:
    if line[:1] == "{":
        with suppress(ValueError):
            if isinstance(inner := record(line).get(name), str):
                return inner.rstrip("\r\n")
    return line


_WRAPPERS: tuple[tuple[str, Unwrap], ...] = (
    ("journald or syslog", _prefix(rf"(?:<\d++>)?{_STAMP} (?:\S++ )?[\w./@()-]++(?:\[\d++\])?: ")),
    ("syslog", _prefix(r"<\d++>1 (?:\S++ ){5}(?:-|(?:\[[^\]]*+\])++) |<\d++>")),
    ("Kubernetes", _prefix(rf"{_ISO} std(?:out|err) [FP] ")),
    ("kubectl", _prefix(r"\[pod/\S+\] ")),
    ("Docker Compose", _prefix(r"(?:\x1b\[[\d;]*+m)?[\w.@-]++ ++\| ?(?:\x1b\[0m)? ?")),
    ("Docker or kubectl", _prefix(rf"{_ISO} ")),
    ("Docker", partial(_envelope, "log")),
    ("journald", partial(_envelope, "MESSAGE")),
)


def layers(sample: Sequence[str]) -> Iterator[list[tuple[str, Unwrap]]]:
    """The wrappings that these lines may have: none, the outermost, the outer two, and so on."""
    found: list[tuple[str, Unwrap]] = []
    for _ in range(_DEEPEST):
        yield found
        for name, unwrap in _WRAPPERS:
            inner = list(map(unwrap, sample))
            if 2 * sum(map(str.__ne__, sample, inner)) >= max(1, len(sample)):
                found, sample = [*found, (name, unwrap)], inner
                break
        else:
            return
