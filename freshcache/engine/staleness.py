"""Estimates how stale past hits were, once a check shows what happened or the copy is dropped.

Hits are not recorded one by one. Their mean age stands for them, with the ages taken as evenly
spread around it.
"""

import math


def updates_given_change(expected: float) -> float:
    """The mean of a Poisson count, given that it is not zero."""
    return expected / -math.expm1(-expected) if expected > 1e-9 else 1.0


def outdated_share(position: float, updates: float) -> float:
    """The share of hits that came after the first of `updates` at random times in an interval.

    `position` is the hits' mean place in that interval, from 0 to 1.
    """
    half = min(position, 1 - position)
    if half < 1e-6:
        return 1 - math.pow(1 - position, updates)
    early, late = 1 - position + half, max(0.0, 1 - position - half)
    power = updates + 1
    return max(0.0, 1 - (math.pow(early, power) - math.pow(late, power)) / (2 * half * power))


def outdated_share_unchecked(expected: float) -> float:
    """The same for hits that no check followed, from the updates `expected` at their mean age."""
    return 1 + math.expm1(-2 * expected) / (2 * expected) if expected > 1e-9 else 0.0


class Clustering:
    """Learns how far updates come together. Those of one burst outdate the same hits."""

    def __init__(self) -> None:
        self._apart = 1.0
        """The share of updates that begin a burst: 1 for Poisson traffic."""

    def bursts(self, updates: float, expected: float) -> float:
        """The separate bursts among the updates that a check found. It also learns from it."""
        # With bursts, fewer checks find a change than the mean rate would have it.
        surprise = (updates > 0) + math.expm1(-self._apart * expected)
        self._apart = min(max(self._apart * (1 + 0.02 * surprise), 0.05), 1.0)
        return 1 + (updates - 1) * self._apart
