"""Holds a route's `Last-Modified` and version header against what the content did."""

from dataclasses import dataclass
from typing import NamedTuple

from .clocks import is_timestamp

_DISTRUSTED, _TRUSTED_AGAIN, _MOST = 3.0, 0.5, 8.0
_STAMP = 2.0


class Claims(NamedTuple):
    """What the headers of a reply say of its content."""

    version: int | None
    modified: int | None


@dataclass(slots=True)
class Standing:
    """Trust is lost after a few contradictions, and comes back with many agreements."""

    doubt: float = 0.0
    trusted: bool = True
    proven: bool = False

    def note(self, agrees: bool) -> bool:
        self.doubt = 0.9 * self.doubt if agrees else min(self.doubt + 1, _MOST)
        self.trusted = self.doubt < (_DISTRUSTED if self.trusted else _TRUSTED_AGAIN)
        self.proven = self.trusted and (self.proven or agrees)
        return agrees


class Trust:
    def __init__(self) -> None:
        self.version = Standing()
        self.modified = Standing()

    def counts(self, old: int | None, new: int, changed: bool | None, now: float) -> bool:
        """Whether a version may be taken for a count of updates. `changed` is None if unknown."""
        if is_timestamp(new, now):
            self.version.doubt = _MOST
            return self.version.note(False)
        agrees = True
        if old is not None and (new < old or changed or (changed is False and new != old)):
            agrees = self.version.note(bool(changed) and new > old)
        return agrees and self.version.trusted

    def dates(self, old: int | None, new: int, changed: bool | None, apart: float) -> bool:
        """Whether a `Last-Modified` tells when the content changed.

        One that moved along with the content earns nothing: so does one that is always now.
        """
        agrees = True
        if old is not None and changed is False and (new != old or apart > _STAMP):
            agrees = self.modified.note(new == old)
        elif old is not None and changed and new <= old and apart > _STAMP:
            agrees = self.modified.note(False)
        return agrees and self.modified.trusted
