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
    """`changed` is None where that is unknown. A change is `sure` once twins have shown that it is
    no noise. Until then it discredits a header for the one reply, and not for the route."""

    def __init__(self) -> None:
        self.version = Standing()
        self.modified = Standing()
        self._rests = False

    def counts(
        self, old: int | None, new: int, changed: bool | None, sure: bool, now: float
    ) -> bool:
        """Whether a version may be taken for a count of updates."""
        if is_timestamp(new, now):
            self.version.doubt = _MOST
            return self.version.note(False)
        if old is None or (new == old and not changed) or (new > old and changed is None):
            return self.version.trusted
        if new == old and not sure:
            return False
        return self.version.note(bool(changed) and new > old) and self.version.trusted

    def counts_through_noise(self, old: int | None, new: int) -> bool:
        """Whether a version can be relied on where the content tells nothing. It has to have both
        stayed and risen: a build number never rises, and a request's number never stays."""
        self._rests |= new == old
        if self._rests and old is not None and new > old:
            self.version.note(True)
        return self._rests and self.version.proven

    def dates(
        self, old: int | None, new: int | None, changed: bool | None, sure: bool, apart: float
    ) -> bool:
        """Whether a `Last-Modified` tells when the content changed.

        One that moved along with the content earns nothing: so does one that is always now.
        """
        agrees = True
        if old is None or new is None:
            pass
        elif changed is False and (new != old or apart > _STAMP):
            agrees = self.modified.note(new == old)
        elif changed and new <= old and apart > _STAMP:
            agrees = sure and self.modified.note(False)
        return agrees and self.modified.trusted
