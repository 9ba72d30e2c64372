"""The default update estimator: several forecasts, each trusted as far as it has been right."""

import math
from typing import Any

from cachetools import LRUCache

import freshcache
from freshcache.factors import Factors
from freshcache.outlook import Finding, Outlook

from ..updates import PooledUpdates
from .bursts import Bursts
from .contest import MEMORY, Contest
from .daily import Day
from .deploys import Deploys
from .groups import Groups, Member
from .timetables import Rhythm, Timetables

_OWN, _ROUTE, _READERS, _DAILY = range(4)
_FIRST_WEIGHTS = (0.7, 0.1, 0.01, 0.2)
"""The readers' weight is in changes for each request; the others are shares."""
_BUSY = 3
"""A check after so many requests came at a time that we chose, and not because of an update."""
_STORIES = 10_000
"""Keys of a route whose dated changes are remembered."""


class _Story:
    """What the dates of one key's changes have shown."""

    __slots__ = ("day", "member", "rhythm")

    def __init__(self) -> None:
        self.day, self.member, self.rhythm = Day(), Member(), Rhythm()


class _Stories(LRUCache[tuple[int, float], _Story]):
    """By slot and time of birth, since a slot passes from key to key. A restart forgets them."""

    def popitem(self) -> tuple[tuple[int, float], _Story]:
        name, story = super().popitem()
        story.member.join(None)
        return name, story


class Rivals(PooledUpdates):
    """`pooled`, in a contest with forecasts by route, readers, timetable, time of day and group."""

    def __init__(self, options: Any, columns: freshcache.Columns) -> None:
        super().__init__(options, columns)
        self._stories = _Stories(_STORIES)
        self._born = columns.floats("update_born")
        """When each key was first observed."""
        self._stamp = columns.floats("update_stamp")
        """The date that a key had at first sight, until its story begins."""
        self._contest = Contest(_FIRST_WEIGHTS)
        self._interest = Factors()
        """By a page's age: how readily its readers change it."""
        self._route = [0.0, 0.0]
        """Changes found on the whole route, and the time in which they were looked for."""
        self._bursts, self._deploys = Bursts(), Deploys()
        self._timetables, self._groups = Timetables(), Groups()
        self._began = math.inf
        """The time of the first finding since the start."""
        self._counted = False
        """Whether the last change came with a count of updates, so that no burst was hidden."""

    def _story(self, slot: int) -> _Story | None:
        return self._stories.get((slot, self._born[slot]))

    def _age(self, slot: int, now: float) -> int:
        """A class of ages, each four times as long as the one before."""
        born = self._born[slot]
        return math.frexp(now - born + 1)[1] // 2 if born else 0

    def _route_rate(self, own: float) -> float:
        return self._route[0] / self._route[1] if self._route[0] and self._route[1] else own

    def _foreseen(self, slot: int, story: _Story, now: float) -> Outlook | None:
        """The outlook of a key that follows a timetable or a group."""
        changed_at = self._deploys.at
        if table := self._timetables.of(story.rhythm):
            return Outlook(
                story.rhythm.stray_rate(table, now), timetable=table, changed_at=changed_at
            )
        if together := self._groups.of(story.member):
            group, last, alone = together
            return Outlook(alone * self.rate(slot), group=group, changed_at=max(changed_at, last))
        return None

    def outlook(self, slot: int, since: float) -> Outlook:
        story = self._story(slot)
        if story and (foreseen := self._foreseen(slot, story, since)):
            return foreseen
        own, weights = self.forecast(slot), self._contest.weights
        outlook = Outlook(0.0, changed_at=self._deploys.at)
        steady = weights[_OWN] * own + weights[_ROUTE] * self._route_rate(own)
        if story and story.day.hours:
            daily = weights[_DAILY] * story.day.rate
            outlook.rate = steady + daily
            outlook.hours = [(steady + daily * each) / outlook.rate for each in story.day.hours]
        else:
            outlook.rate = steady + weights[_DAILY] * own
        if not self._counted:
            outlook.rate *= self._bursts.size
        outlook.per_request = weights[_READERS] * self._interest.get(self._age(slot, since))
        return outlook

    def learn(self, slot: int, finding: Finding) -> None:
        at, elapsed, _, updates, ago, stamp, _ = finding
        self._began = min(self._began, at)
        if not self._born[slot]:
            self._born[slot] = at
        story = self._story(slot)
        changed = updates is None or updates > 0
        # A date from before the last check is not that of this change. The second is for rounding.
        dated = changed and ago is not None and stamp is not None and ago <= elapsed + 1
        if elapsed == math.inf and story is None:
            # Most keys are seen once. A story begun now would cost more than all the rest of a miss.
            self._stamp[slot] = stamp or 0 if dated else 0
            return self.observe(slot, elapsed, updates, ago)
        if story is None and (dated or self._stamp[slot]):
            story = self._begin_story(slot, finding)
        if 0 < elapsed < math.inf and (updates is None or updates >= 0):
            self._counted = updates is not None if changed else self._counted
            self._score(slot, story, finding)
        if story is not None and (dated or not changed):
            self._tell(story, finding, at - (ago or 0.0) if dated else None)
        self.observe(slot, elapsed, updates, ago)

    def _begin_story(self, slot: int, finding: Finding) -> _Story:
        story = self._stories[slot, self._born[slot]] = _Story()
        if stamp := int(self._stamp[slot]):
            seen_at, ago, self._stamp[slot] = finding.at - finding.elapsed, self._quiet[slot], 0
            self._tell(story, Finding(seen_at, math.inf, 0, None, ago, stamp), seen_at - ago)
        return story

    def _score(self, slot: int, story: _Story | None, finding: Finding) -> None:
        """Hold what each rival foretold against what the check found."""
        at, elapsed, requests, updates, ago, _, announced = finding
        if story and self._foreseen(slot, story, at):
            return  # no rival was asked, so none is to blame
        own, since, age = self.forecast(slot), at - elapsed, self._age(slot, at - elapsed)
        foretold = (
            own * elapsed,
            self._route_rate(own) * elapsed,
            self._interest.get(age) * requests,
            story.day.foretells(since, at) if story and story.day.hours else own * elapsed,
        )
        weights = list(self._contest.weights)
        expected = sum(weight * each for weight, each in zip(weights, foretold, strict=True))
        credits = self._contest.score(foretold, updates)
        self._interest.learn(age, credits[_READERS], weights[_READERS] * requests)
        changed = updates != 0
        keep = 1 - changed / MEMORY
        self._route = [self._route[0] * keep + changed, self._route[1] * keep + elapsed]
        if not announced:  # a feed reports only changes, so it is one endless run of them
            # A date has whole seconds, so the change may have come a second after it.
            self._deploys.learn(
                since, at - max(0.0, (ago or 0.0) - 1) if changed else None, expected
            )
        self.upheavals = self._deploys.count
        unprompted = requests >= _BUSY and since >= self._deploys.at
        if unprompted and not self._counted and (ago is not None or not changed):
            by_clock = 1 - weights[_READERS] * foretold[_READERS] / (expected + 1e-15)
            self._bursts.learn(
                elapsed,
                by_clock * expected / elapsed,
                ago if changed and ago is not None else math.inf,
                by_clock,
            )

    def _tell(self, story: _Story, finding: Finding, changed_at: float | None) -> None:
        """Pass on the date of a change, or None for no change, to the parts that go by dates."""
        at, since = finding.at, finding.at - finding.elapsed
        self._timetables.learn(story.rhythm, since, at, changed_at)
        if changed_at is None:
            story.day.learn(since, at, changed=False)
            self._groups.unchanged(story.member, since, at, finding.requests)
        else:
            story.day.learn(changed_at, at, changed=True)
            # An older date is often that of the site's last deploy, and would join all its groups.
            if changed_at > self._began + 1:
                stamp = finding.stamp or 0
                self._groups.changed(story.member, stamp, at, changed_at, finding.requests)

    def dump(self) -> dict[str, list[float]]:
        return super().dump() | {
            "contest": self._contest.dump(),
            "interest": self._interest.dump(),
            "bursts": self._bursts.dump(),
            "route": self._route,
        }

    def load(self, state: dict[str, list[float]]) -> None:
        super().load(state)
        self._contest.load(state.get("contest", []))
        self._interest.load(state.get("interest", []))
        self._bursts.load(state.get("bursts", []))
        self._route = state.get("route", self._route)
