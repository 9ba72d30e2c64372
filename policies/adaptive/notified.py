"""What to do about a notified update: invalidate, refresh or wait."""

import math

from freshcache import Context, Costs, Item, Lifetime
from freshcache.factors import Factors
from freshcache.models import per_key

from .note import Bet, bet_on
from .polling import turn, worth_serving

_CLEARLY = 0.9
"""Invalidating is right at any rates, so another way has to promise this part of the cost or less."""


class Notified:
    """A refresh pays off only if a request comes before the next update. In a burst that is
    rarer than the mean rates say, so how often it really happens is learned."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._payoffs = Factors()

    @staticmethod
    def cost(request_rate: float, update_rate: float, costs: Costs) -> float:
        ways = per_key.refetch_when_behind, per_key.refresh_when_behind
        return min(way(request_rate, update_rate, costs).cost for way in ways)

    def settle(self, item: Item) -> None:
        """Count a request that has come since the item's last update."""
        note = item.note
        if isinstance(note, Bet) and note.situation is not None and item.used_at >= note.updated_at:
            self._payoffs.learn(note.situation, 1, 0)
            note.situation = None

    def _payoff(self, item: Item, chance: float) -> float:
        """How much of the `chance` that the rates give has come true in situations like this."""
        note, now = bet_on(item), self._context.now
        self.settle(item)
        odds, gap = (
            math.frexp(value + 1e-9)[1]
            for value in (chance / (1.001 - chance), now - note.updated_at)
        )
        situation = odds * 1000 + (gap // 2 if note.update else 100)
        if note.update != (item.confirmed_at, item.behind):
            self._payoffs.learn(situation, 0, chance)
            note.update, note.updated_at, note.situation = (
                (item.confirmed_at, item.behind),
                now,
                situation,
            )
        return min(self._payoffs.get(situation), 1.0)

    def react(self, item: Item, costs: Costs) -> Lifetime:
        rate, update_rate = item.request_rate, item.update_rate
        payoff = self._payoff(item, rate / (rate + update_rate + 1e-15))
        lazy = per_key.refetch_when_behind(rate, update_rate, costs)
        asked = per_key.check_when_behind(rate, update_rate, costs)
        eager = per_key.refresh_when_behind(rate, update_rate, costs)
        checks = asked.cost < lazy.cost
        lazy = asked if checks else lazy
        refreshes = item.requests > 2 and eager.cost < _CLEARLY * lazy.cost * payoff
        way = eager if refreshes else lazy
        price = costs.check + costs.update if refreshes or checks else costs.fetch
        # Waiting is a bet on more updates. It ends once its staleness has cost two renewals.
        budget = 2 * price / costs.stale - item.versions_served if costs.stale else 1e9
        purging = costs.fetch * rate * update_rate / (rate + update_rate + 1e-15)
        if item.behind < way.setting and way.cost < _CLEARLY * purging and budget >= item.behind:
            hits = item.hits + int(budget / item.behind)
            return Lifetime(math.inf, review_hits=hits, reason="waiting for more updates")
        if refreshes:
            at = item.age + turn(item, self._context, 0.0)
            return Lifetime(0, refresh=at, reason="refreshed after a notification")
        if item.behind < worth_serving(costs):
            return Lifetime(0, math.inf, reason="the next request starts a background check")
        return Lifetime(0, reason="invalidated by a notification")
