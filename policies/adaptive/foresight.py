"""Lifetimes for a key of whose next update more is known than a rate."""

import math

from freshcache import Context, Costs, Item, Lifetime
from freshcache.models import per_key
from freshcache.outlook import DAY, Group, Outlook, Timetable

from .polling import Polling, sure_rate, turn, worth_serving

_CLEARLY = 1.1
"""Other keys prove nothing for sure, so a renewal on their word has to promise this much more
than it costs."""
_NOTABLE = 0.05
"""Readers who cause less of a key's updates than this are not worth a review every few hits."""


class Foresight:
    def __init__(self, context: Context, polling: Polling) -> None:
        self._context, self._polling = context, polling

    def lifetime(self, item: Item, outlook: Outlook, costs: Costs) -> Lifetime:
        """The cheapest way to keep a copy, given its outlook."""
        rate, foreseen = max(item.request_rate, 1e-12), outlook.foreseen_rate
        by_clock = _rate_ahead(item.confirmed_at, outlook, rate, costs)
        by_readers = outlook.per_request * rate
        answer, cost = self._polling.cheapest(item, by_clock + by_readers + foreseen, costs)
        if item.confirmed_at < outlook.changed_at:
            left = min(
                answer.fresh - item.age,
                1 / (foreseen or 1e-15),
                self._context.max_staleness or math.inf,
            )
            if costs.stale * (1 + sure_rate(item) * left) > _CLEARLY * costs.fetch:
                return Lifetime(0, review=0, reason="pages that change with it have changed")
        elif foreseen:
            rest, rest_cost = self._polling.cheapest(item, by_clock, costs)
            own, own_cost = self._foreseen(item, outlook, costs)
            if rest_cost + own_cost < cost:
                return own if (own.refresh or own.fresh) < (rest.refresh or rest.fresh) else rest
        elif by_readers > _NOTABLE * by_clock:
            _with_readers(item, by_clock, outlook.per_request, self._context.caches, answer, costs)
        return answer

    def _foreseen(self, item: Item, outlook: Outlook, costs: Costs) -> tuple[Lifetime, float]:
        """Renew a copy after each change of its timetable or group. With the cost a second."""
        rate, updates = item.request_rate, outlook.foreseen_rate
        cost = costs.fetch * rate * updates / (rate + updates)
        if outlook.group:
            return _with_group(item, outlook.group, costs), cost
        table = outlook.timetable
        assert table is not None
        answer = Lifetime(
            _until_due(item, table, costs), reason="kept until its next change is due"
        )
        timed = (costs.check + costs.update * table.chance) / table.period
        if timed < cost:
            refresh = answer.fresh + turn(item, self._context, 0.0)
            if self._polling.awaited(item, refresh, table.period, timed / cost):
                answer.fresh, answer.refresh, answer.review_refresh = (
                    refresh + table.slack,
                    refresh,
                    True,
                )
        return answer, min(cost, timed)


def _rate_ahead(start: float, outlook: Outlook, request_rate: float, costs: Costs) -> float:
    """The steady rate that gives the lifetime which the coming hours call for."""
    at, behind = start, 0.0
    for _ in (hours := outlook.hours or ()):
        hour, into = divmod(at % DAY, DAY / len(hours))
        rate, left = outlook.rate * hours[int(hour)], DAY / len(hours) - into
        bearable = rate * per_key.revalidate(request_rate, rate, costs).setting
        if behind + rate * left >= bearable:
            lifetime = at - start + max(0.0, bearable - behind) / rate
            return (
                2 * costs.fetch / (costs.stale * lifetime * (request_rate * lifetime + 2) + 1e-15)
            )
        at, behind = at + left, behind + rate * left
    return outlook.rate


def _with_readers(
    item: Item, rate: float, per_request: float, caches: int, answer: Lifetime, costs: Costs
) -> None:
    """Requests age the copy as time does, however close together they come. So the ways are
    priced with a request as the unit of time, and give the versions behind that are bearable."""
    ratio = rate / max(item.request_rate, 1e-12) + per_request
    way = min(
        per_key.revalidate(1.0, ratio, costs),
        per_key.check_on_request(1.0, ratio, costs)
        if costs.check < costs.fetch
        else per_key.Way(math.inf, 0),
    )
    step, rate = per_request * caches, max(rate, 1e-15)
    left, usable = (
        max(0.0, limit - step * (item.hits + 1))
        for limit in (ratio * way.setting, worth_serving(costs))
    )
    answer.fresh, answer.stale, answer.refresh = left / rate, max(0.0, usable - left) / rate, None
    answer.review_hits = item.hits + max(1, int(min(left / step / 2, 1e9)))
    answer.reason = "revalidated after so many requests or so much time"


def _until_due(item: Item, table: Timetable, costs: Costs) -> float:
    """The age at which a copy's next change should have come."""
    rate, start = item.request_rate, item.confirmed_at
    # Where a period has few requests or changes, it pays to let some pass.
    periods = per_key.revalidate(rate, table.chance / table.period, costs).setting / table.period
    due = table.due_after(start) + table.period * max(0, round(min(periods, 1e6)) - 1)
    opens, closes = max(start, due - table.slack), due + table.slack
    # A busy key is worth looking at more than once while its change may come.
    again = per_key.revalidate(rate, table.chance / (closes - opens + 1e-9), costs).setting
    return (opens + again if opens + 1.5 * again < closes else closes) - start


def _with_group(item: Item, group: Group, costs: Costs) -> Lifetime:
    """A check of any key in the group vouches for all."""
    way = per_key.revalidate(max(group.request_rate, item.request_rate), group.update_rate, costs)
    fresh = max(0.0, group.seen_at - item.confirmed_at) + way.setting
    return Lifetime(fresh, review=fresh, reason="kept while checks of its group find no change")
