"""Spends a few background checks on finding out whether what is assumed is true."""

import math

from freshcache import Context, Item, Lifetime

_PART = 0.005
"""Audits may add this part to the route's origin requests."""
_REFUND = 4
_LITTLE_KNOWN = 2
_SAMPLED = 0.1
_TESTED_AFTER = 10.0
"""A prior is tested when it predicts this many updates, on average."""
_BLIND_ABOVE = 2.0
_MOST_SAVED = 50.0
_SPARE = 2.0
"""Spot checks leave one in hand for a copy that is overdue."""
_BUSY = 50
"""Purges often leave out a kind of page, so an overdue copy with this many hits is audited
whatever the credit."""
_SUSPICIOUS = 3.0
"""A copy is audited once this many of its updates should have been announced, and none was."""


class Audit:
    """A budget of checks. It is earned by time, because a dead feed stops origin requests too."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._credit = 1.0
        self._began = self._earned_at = context.now
        self._before = context.totals
        self._trips, self._missed = self._before.origin_requests, self._before.missed_notifications

    def earn(self) -> None:
        now, totals = self._context.now, self._context.totals
        usual = (totals.origin_requests - self._before.origin_requests) / max(
            now - self._began, 1e-9
        )
        earned = _PART * max(usual * (now - self._earned_at), totals.origin_requests - self._trips)
        earned += _REFUND * (totals.missed_notifications - self._missed)  # a find pays for more
        self._credit = min(self._credit + earned, _MOST_SAVED)
        self._earned_at, self._trips, self._missed = (
            now,
            totals.origin_requests,
            totals.missed_notifications,
        )

    def test_prior(self, item: Item, forecast: float, answer: Lifetime) -> None:
        """Check a little-known key at a time that no request chose.

        Requests often follow an update, so checks that they cause see more change than there is.
        And most keys are never asked for again, so without this the prior would learn nothing.
        """
        if (
            item.requests <= _LITTLE_KNOWN
            and answer.refresh is None
            and self._credit >= 1
            and forecast > 0
        ):
            refresh = item.age + self._context.random.expovariate(forecast / _TESTED_AFTER)
            if refresh < _TESTED_AFTER * (self._context.max_staleness or math.inf):
                self._credit -= 1
                answer.refresh, answer.review = refresh, None

    def test_hit(self, item: Item, answer: Lifetime) -> None:
        """Check some copies of little-known keys right after a hit, for a goal to steer by.

        Most of them are never asked for again, so nothing else would judge those hits.
        """
        if item.requests <= _LITTLE_KNOWN and not item.hits:
            answer.review_hits = 1
        elif item.requests <= _LITTLE_KNOWN + 1 and self._context.random.random() < _SAMPLED:
            answer.refresh = item.age

    def test_rate(self, item: Item, forecast: float, answer: Lifetime) -> None:
        """Sometimes check early a key whose every check would find a change.

        With no version and no Last-Modified, such a check cannot tell 2 updates from 200.
        """
        blind = item.version is None and item.modified_at is None and item.changes > 0
        if blind and forecast * (answer.refresh or answer.fresh) > _BLIND_ABOVE:  # noqa: SIM102
            if self._context.random.random() < min(0.7, 4 / item.changes):
                answer.refresh, answer.review_refresh = max(item.age, 1 / forecast), False

    def watch_feed(self, item: Item, answer: Lifetime) -> None:
        """Turn `answer` into a check now, or have it come up again when one may be due."""
        due = _SUSPICIOUS / max(item.update_rate, 1e-12)
        if item.unpurged < 1 and not item.hits and self._credit >= _SPARE:
            # Purges on a timetable come after every change too, only late. A check before the
            # next one shows that.
            self._credit -= 1
            answer.refresh = item.age + self._context.random.uniform(0, due / _SUSPICIOUS)
            answer.reason = "kept until a purge comes, with a spot check"
        elif item.age >= due and (self._credit >= 1 or (item.unpurged < 1 and item.hits >= _BUSY)):
            self._credit = max(self._credit - 1, 0.0)
            answer.refresh, answer.reason = (item.age, "checked, since news of it is overdue")
        else:
            answer.review = max(due, 4 * item.age)
            if item.unpurged < 1 and item.age >= due:
                answer.review_hits = _BUSY
            news = "purge" if item.unpurged < 1 else "notification"
            answer.reason = f"kept until a {news} comes"
