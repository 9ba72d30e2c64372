"""Lifetimes for a key whose updates have to be looked for."""

import math
from dataclasses import replace

from freshcache import Context, Costs, Item, Lifetime
from freshcache.factors import Factors
from freshcache.models import per_key

from .note import Bet, bet_on

_MARGIN = 0.9
"""A refresh that is to pre-empt an expiry starts at this part of the lifetime."""
_LONG_PAUSE = 20.0
"""Requests at random seldom all fall within so small a part of a copy's age."""
_FEW_CHANGES = 3
_FEW_REQUESTS = 10


def turn(item: Item, context: Context, period: float) -> float:
    """How much later this cache refreshes than the first in line, whose reply it will overhear."""
    rank = context.rank(item) if context.caches > 1 else 0
    return min(rank, 3) * (0.05 + 0.03 * period) + (0.1 if rank else 0.0)


def sure_rate(item: Item) -> float:
    """The request rate that there is evidence for."""
    return item.request_rate * max(0.0, 1 - 2 / item.requests) if item.requests else 0.0


def worth_serving(costs: Costs) -> float:
    """Up to so many versions behind, serving a copy and checking it costs less than a wait."""
    return max(costs.fetch - costs.check - costs.update, 0.0) / max(costs.stale, 1e-15)


class Polling:
    def __init__(self, context: Context, steered: bool) -> None:
        self._context = context
        self._steered = steered
        self._returns = Factors()
        """By how long a key has been idle: how often a request came when the rates promised one."""
        self._wave = 1.0
        """How many requests come together to a key that is seldom asked for."""

    def count_wave(self, item: Item) -> None:
        """A copy that has long been idle shows how many requests came with the one that fetched it."""
        if item.age > _LONG_PAUSE * max(item.used_at - item.confirmed_at, 1e-3):
            self._wave += (min(1 + item.hits, 4 * self._wave) - self._wave) * 0.02

    def cheapest(self, item: Item, update_rate: float, costs: Costs) -> tuple[Lifetime, float]:
        """Revalidating, checking on a request, or checking on a timer; with its cost a second."""
        rate, ceiling = max(item.request_rate, 1e-12), self._context.max_staleness or math.inf
        # A copy that is served to one request of a wave is served to them all.
        waves, ageing = rate / self._wave, update_rate * self._wave
        way = per_key.revalidate(waves, ageing, costs, ceiling)
        answer = Lifetime(way.setting, reason="at its rates, revalidating on request costs least")
        if costs.check < costs.fetch:
            usable = min(worth_serving(costs) / max(update_rate, 1e-15), ceiling)
            on_request = per_key.check_on_request(rate, update_rate, costs, _MARGIN * ceiling)
            if self._wave > 2:  # the check renews the copy for all of a wave but its first request
                quick = replace(costs, fetch=costs.check)
                cost, setting = per_key.revalidate(waves, ageing, quick, _MARGIN * ceiling)
                on_request = per_key.Way(
                    min(cost, on_request.cost), min(setting, on_request.setting or setting)
                )
            if on_request.cost < way.cost and on_request.setting + 1 / rate < usable:
                way = on_request
                answer = Lifetime(
                    way.setting, reason="at its rates, a background check on request costs least"
                )
            answer.stale = max(0.0, usable - answer.fresh)
            timed = per_key.check_periodically(rate, update_rate, costs, _MARGIN * ceiling)
            if timed.cost * rate < way.cost * sure_rate(item):  # a timer pays in advance
                refresh = timed.setting + turn(item, self._context, timed.setting)
                # Requests that come in a wave outlast a copy with half its life gone, so a timer
                # that only forestalls the ceiling spares them about half a fetch.
                spared = way.cost / (2 if timed.setting >= _MARGIN * ceiling else 1)
                if self.awaited(item, refresh, timed.setting, timed.cost / spared):
                    reason = "it is busy enough for a timer to cost least"
                    way, answer = (
                        timed,
                        Lifetime(
                            max(2 * refresh, usable),
                            refresh=refresh,
                            reason=reason,
                            review_refresh=True,
                        ),
                    )

        # Far more hits than expected mean that the key has become popular.
        expected = min(rate * min(answer.refresh or answer.fresh, ceiling), 1e9)
        answer.review_hits = int(max(4 * item.hits, 2 * min(expected, 4 * item.requests))) + 16
        if self._steered:  # the prices move
            answer.review = max(2 * item.age, min(answer.fresh / 4, 8 / rate))
        elif item.changes < _FEW_CHANGES:  # and so do the priors
            answer.review = max(4 * item.age, min(answer.fresh, ceiling) / 4)
        return answer, way.cost

    def awaited(self, item: Item, refresh: float, period: float, needed: float) -> bool:
        """Whether to go through with a timer's check, which pays if `needed` of the requests that
        the rates promise will come. Where requests come in waves, far fewer do after a pause."""
        self.settle(item)
        if item.age < _MARGIN * refresh:
            return True  # it is decided when the check is due
        bet, now = bet_on(item), self._context.now
        promised = item.request_rate * period
        pause, busy = (math.frexp(x + 1e-3)[1] for x in ((now - item.used_at) / period, promised))
        situation = pause * 100 + min(busy, 3)
        if bet.timer is None or bet.timer[0] <= item.confirmed_at:
            self._returns.learn(situation, 0, -math.expm1(-promised))
            bet.timer = now, now + period, situation
        return self._returns.get(situation) > needed

    def settle(self, item: Item) -> None:
        """Count a request that has come since a timer's check was due."""
        bet = item.note
        if isinstance(bet, Bet) and bet.timer and item.used_at > bet.timer[0]:
            if item.used_at <= bet.timer[1] or item.hits:
                self._returns.learn(bet.timer[2], 1, 0)
            bet.timer = None


def early_refresh(item: Item, lifetime: float, costs: Costs) -> Lifetime:
    """Under the origin's lifetime: when to check a busy key early. Only a request sets it off."""
    if item.requests < _FEW_REQUESTS or lifetime <= 0:
        return Lifetime(review_hits=item.hits + _FEW_REQUESTS, reason="the origin's lifetime")
    rate = item.request_rate
    update_rate = item.update_forecast * item.unannounced * (item.changes >= _FEW_CHANGES)
    waiting = (
        per_key.revalidate(rate, 0.0, costs, lifetime).cost
        + costs.stale * update_rate * rate * lifetime / 2
    )
    way = per_key.check_on_request(rate, update_rate, costs, _MARGIN * lifetime)
    if way.cost >= waiting or rate * (lifetime - way.setting) < 1:
        return Lifetime(review_hits=2 * item.hits + _FEW_REQUESTS, reason="the origin's lifetime")
    reason = "checked in the background before the origin's lifetime ends"
    if item.hits and way.setting <= item.age < lifetime:
        return Lifetime(refresh=item.age, reason=reason)
    return Lifetime(review=way.setting, reason=reason)
