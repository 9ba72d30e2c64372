"""Finds the keys that change together, by the `Last-Modified` that they share.

Keys that show the same date join one family. A key leaves when it stays as it was while its family
changes. Independent keys share dates too, by chance, so a family counts only as far as the route's
`Record` shows that such members went on to follow theirs.
"""

import math
from dataclasses import dataclass

from cachetools import FIFOCache

from freshcache.outlook import Group

from .record import BEST_GRADE, Record

_MOMENTS = 4096
"""Dates that are remembered: more than an hour's, even if every second has one."""
_CLOSE = (0, -1, 1)
"""Changing many pages takes a moment, so dates a second apart count as one."""
_APART = len(_CLOSE)
"""Times so many seconds apart cannot be of one change."""
_FASTEST = 1 / 30
"""A group that changed more often would share dates with other keys by chance."""
_FEWEST = 3
"""A pair is the likeliest to be chance, and has the least to gain."""
_ALONE_RARELY = 0.3
"""A key with less than this share of its changes alone speaks for its family with no second witness."""
_LEAST_ALONE = 0.01
"""So that each member is still checked for itself now and then."""
_KEEP = 0.95
"""A family's rates rest on about its last 20 changes."""
_MIXED = 0.05
"""The share of a family whose leaving shows that it was more than one group."""


@dataclass(slots=True, eq=False)
class _Moment:
    """One date. It does not refer to its family, as that cycle would wait for the collector."""

    keys: int = 0


@dataclass(slots=True, eq=False)
class _Family:
    size: int = 0
    deserted: float = 0.0
    """Proven members that have left in its last few changes."""
    changed_at: float = -math.inf
    witnesses: _Moment | None = None
    """The keys that showed that change."""
    before: float = -math.inf
    """The change before it, in case it has to be taken back."""
    seen_at: float = -math.inf
    changes: float = 0.0
    requests: float = 0.0
    span: float = 0.0
    """The seconds in which those changes and requests were counted."""
    alone: float = 0.1
    """The share of its members' changes that are theirs alone."""

    def watched(self, at: float, requests: float) -> None:
        if self.seen_at > -math.inf:
            self.span += max(0.0, at - self.seen_at)
            self.requests += requests
        self.seen_at = max(self.seen_at, at)

    def changed(self, at: float, moment: _Moment) -> None:
        if at > self.changed_at + _APART:
            self.before, self.changed_at = self.changed_at, at
            self.witnesses, self.deserted = moment, 0.8 * self.deserted
            self.changes = _KEEP * self.changes + 1
            self.requests *= _KEEP
            self.span *= _KEEP

    @property
    def mixed(self) -> bool:
        """Whether it joins groups that once changed in the same second. It then gets no more dates."""
        return self.deserted > _MIXED * self.size

    @property
    def rate(self) -> float:
        return (self.changes + 0.5) / (self.span + 1)


@dataclass(slots=True, eq=False)
class Member:
    """One key's place among the families."""

    family: _Family | None = None
    last: _Moment | None = None
    shared: int = 0
    """Dates that it has shared with its family since it last failed to follow it."""
    alone: float = 0.0
    """The share of its last few changes whose date no other key had."""
    strayed: bool = False
    """Whether its last date was another family's."""

    @property
    def grade(self) -> int:
        return min(self.shared, BEST_GRADE)

    def join(self, family: _Family | None) -> None:
        if self.family is not None:
            self.family.size -= 1
        self.family, self.shared = family, 1
        if family is not None:
            family.size += 1


class Groups:
    def __init__(self) -> None:
        self._moments: FIFOCache[int, tuple[_Moment, _Family]] = FIFOCache(_MOMENTS)
        """By date, with the family of the first key that showed it."""
        self._record = Record()

    def _trusted(self, member: Member) -> _Family | None:
        family = member.family
        if family is None or family.size < _FEWEST or family.rate > _FASTEST:
            return None
        return family if self._record.trusts(member.grade) else None

    def of(self, member: Member) -> tuple[Group, float, float] | None:
        """Its group, when that last changed, and the share of the key's changes that are its own."""
        if (family := self._trusted(member)) is None:
            return None
        group = Group(family.size, family.rate, family.requests / (family.span + 1), family.seen_at)
        return group, family.changed_at, max(member.alone, family.alone, _LEAST_ALONE)

    def unchanged(self, member: Member, since: float, at: float, requests: float) -> None:
        self._compare(member, since, at)
        if member.family is not None:
            member.family.watched(at, requests)

    def _compare(self, member: Member, since: float, at: float) -> None:
        """The key has not changed from `since` to `at`. If its family has, one of them is wrong."""
        family = member.family
        if family is not None and since + _APART < family.changed_at < at - _APART:
            self._record.note(member.grade, held=False)
            if family.witnesses and family.witnesses.keys < 2:
                family.changed_at = family.before  # the one key that showed it changed alone
            else:
                family.deserted += member.shared > 1
                member.join(None)

    def changed(
        self, member: Member, stamp: int, at: float, changed_at: float, requests: float
    ) -> None:
        """A check at `at` found the date `stamp`, which on our clock is `changed_at`."""
        self._compare(member, changed_at, at)
        family = member.family
        if family is not None and member.last is not None:
            alone = member.last.keys < 2
            member.alone += (alone - member.alone) * 0.2
            family.alone += (alone - family.alone) * 0.05  # it has more changes to go by
        known = next(filter(None, (self._moments.get(stamp + near) for near in _CLOSE)), None)
        if known is None:
            if family is None or family.mixed:
                member.join(family := _Family())
            self._moments[stamp] = (moment := _Moment()), family
        else:
            moment, owner = known
            if moment is member.last:
                return
            if owner is family:
                self._record.note(member.grade, held=True)
                member.shared, member.strayed = member.shared + 1, False
            elif family is not None and self._trusted(member) and not member.strayed:
                member.strayed = True  # two groups may change in one second by chance
            else:
                member.join(family := owner)
        moment.keys += 1
        member.last = moment
        assert family is not None
        family.watched(at, requests)
        if moment.keys > 1 or member.alone < _ALONE_RARELY:
            family.changed(changed_at, moment)
