"""Finds the keys that change together, by the `Last-Modified` that they share."""

import math

from cachetools import FIFOCache

from freshcache.outlook import Group

from .record import BEST_GRADE, Record

_MOMENTS = 4096
_CLOSE = (0, -1, 1)
"""Changing many pages takes a moment, so dates a second apart count as one."""
_FASTEST = 1 / 30
"""A group that changed more often would share dates with other keys by chance."""
_FEWEST = 3
_ALONE_RARELY = 0.3


class _Family:
    __slots__ = (
        "alone",
        "before",
        "changed_at",
        "changes",
        "deserted",
        "requests",
        "seen_at",
        "size",
        "span",
        "witnesses",
    )

    def __init__(self) -> None:
        self.size = 0
        self.deserted = 0.0
        self.changed_at = self.before = self.seen_at = -math.inf
        self.changes = self.requests = self.span = 0.0
        self.alone = 0.1
        """The share of its members' changes that are theirs alone."""

    def watched(self, at: float, requests: float) -> None:
        if self.seen_at > -math.inf:
            self.span += max(0.0, at - self.seen_at)
            self.requests += requests
        self.seen_at = max(self.seen_at, at)

    def changed(self, at: float, moment: "_Moment") -> None:
        if at > self.changed_at + len(_CLOSE):
            self.before, self.changed_at = self.changed_at, at
            self.witnesses, self.deserted = moment, 0.8 * self.deserted
            self.changes, self.requests, self.span = (
                0.95 * self.changes + 1,
                0.95 * self.requests,
                0.95 * self.span,
            )

    @property
    def mixed(self) -> bool:
        """Whether it joins groups that once changed in the same second. It then gets no more dates."""
        return self.deserted > 0.05 * self.size

    @property
    def rate(self) -> float:
        return (self.changes + 0.5) / (self.span + 1)


class _Moment:
    __slots__ = ("family", "keys")

    def __init__(self, family: _Family) -> None:
        self.family, self.keys = family, 0


class Member:
    __slots__ = ("alone", "family", "last", "shared", "strayed")

    def __init__(self) -> None:
        self.family: _Family | None = None
        self.last: _Moment | None = None
        self.shared = 0
        """Dates that it has shared with its family since it last failed to follow it."""
        self.alone = 0.0
        self.strayed = False


class Groups:
    def __init__(self) -> None:
        self._moments: FIFOCache[int, _Moment] = FIFOCache(_MOMENTS)
        self._record = Record()

    def _trusted(self, member: Member) -> _Family | None:
        family, grade = member.family, min(member.shared, BEST_GRADE)
        if family is None or family.size < _FEWEST or family.rate > _FASTEST:
            return None
        return family if self._record.trusts(grade) else None

    def of(self, member: Member) -> tuple[Group, float, float] | None:
        """Its group, when that last changed, and the share of the key's changes that are its own."""
        if (family := self._trusted(member)) is None:
            return None
        group = Group(family.size, family.rate, family.requests / (family.span + 1), family.seen_at)
        return group, family.changed_at, max(member.alone, family.alone, 0.01)

    def unchanged(self, member: Member, since: float, at: float, requests: float) -> None:
        if (family := member.family) is None:
            return
        self._compare(member, family, since, at)
        if member.family is family:
            family.watched(at, requests)

    def _compare(self, member: Member, family: _Family, since: float, at: float) -> None:
        """The key has not changed from `since` to `at`. If its family has, one of them is wrong."""
        if since + len(_CLOSE) < family.changed_at < at - len(_CLOSE):
            self._record.note(min(member.shared, BEST_GRADE), held=False)
            if family.witnesses.keys < 2:
                family.changed_at = family.before  # the one key that showed it changed alone
            else:
                family.deserted += member.shared > 1
                self._join(member, None)

    def changed(
        self, member: Member, stamp: int, at: float, changed_at: float, requests: float
    ) -> None:
        if member.family is not None:
            self._compare(member, member.family, changed_at, at)
        family = member.family
        if family is not None and member.last is not None:
            alone = member.last.keys < 2
            member.alone += (alone - member.alone) * 0.2
            family.alone += (alone - family.alone) * 0.05
        moment = next(filter(None, (self._moments.get(stamp + near) for near in _CLOSE)), None)
        if moment is not None and moment is member.last:
            return
        if moment is None:
            if family is None or family.mixed:
                self._join(member, family := _Family())
            moment = self._moments[stamp] = _Moment(family)
        elif moment.family is family:
            self._record.note(min(member.shared, BEST_GRADE), held=True)
            member.shared, member.strayed = member.shared + 1, False
        elif family is not None and self._trusted(member) and not member.strayed:
            member.strayed = True  # two groups may change in one second by chance
        else:
            self._join(member, family := moment.family)
        moment.keys += 1
        member.last = moment
        assert family is not None
        family.watched(at, requests)
        if moment.keys > 1 or member.alone < _ALONE_RARELY:
            family.changed(changed_at, moment)

    @staticmethod
    def _join(member: Member, family: _Family | None) -> None:
        if member.family is not None:
            member.family.size -= 1
        member.family, member.shared = family, 1
        if family is not None:
            family.size += 1
