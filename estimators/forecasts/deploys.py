"""Notices that all of a route's keys have changed at once, as at a deploy."""

import math

_PROOF = 12.0
"""A run of changes that chance gives once in e to this power is taken for a deploy."""
_MOST_FROM_ONE = 3.0
"""So that it takes several keys, however sure each seemed."""
_MOST_DOUBT = 3
"""A deploy is taken back once unchanged keys outnumber the changed by more than this."""


class Deploys:
    """Watches for a run of checks that all find a change which could have come at one moment."""

    def __init__(self) -> None:
        self.at = -math.inf
        """Copies confirmed before this have most likely changed."""
        self.count = 0
        self._began = -math.inf
        """The last deploy came between this and `at`."""
        self._doubt = 0
        self._restart()

    def _restart(self) -> None:
        """Begin a run: the span in which all its changes could have come, and how unlikely it is."""
        self._after, self._before, self._surprise = -math.inf, math.inf, 0.0

    def learn(self, since: float, changed_by: float | None, expected: float) -> None:
        """A key had changed by that time, or not at all, where `expected` changes were foretold."""
        if since < self._began:
            self._doubt = self._doubt + 1 if changed_by is None else max(0, self._doubt - 1)
            if self._doubt > _MOST_DOUBT:
                self.at = self._began = -math.inf  # it was only some of them
        elif changed_by is None:
            if since < self._before:
                self._restart()
        elif since >= self.at:
            if max(self._after, since) >= min(self._before, changed_by):
                self._restart()
            self._after, self._before = max(self._after, since), min(self._before, changed_by)
            self._surprise += min(-math.log(-math.expm1(-expected - 1e-12)), _MOST_FROM_ONE)
            if self._surprise >= _PROOF:
                self._began, self.at, self._doubt = self._after, self._before, 0
                self.count += 1
                self._restart()
