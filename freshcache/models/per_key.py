"""The ways to keep one key, each at its best setting, under Poisson requests and updates.

These go beyond the papers, which share one check rate among all keys. They take plain numbers,
because a policy asks about one key at a time; `optimum` prices a whole catalogue.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from numpy.typing import ArrayLike

from ..costs import Costs
from ._catalogue import catalogue

_TINY = 1e-15


class Way(NamedTuple):
    """A cost per second, and the setting that gives it: seconds, or a number of versions."""

    cost: float
    setting: float


def revalidate(
    request_rate: float, update_rate: float, costs: Costs, longest: float = math.inf
) -> Way:
    """Revalidate on the first request after a lifetime of at most `longest`."""
    r, ageing = max(request_rate, _TINY), max(costs.stale * update_rate, _TINY)
    lifetime = 2 * costs.fetch / ageing / (math.sqrt(1 + 2 * r * costs.fetch / ageing) + 1)
    lifetime = min(lifetime, longest)
    return Way((costs.fetch + ageing * r * lifetime**2 / 2) / (lifetime + 1 / r), lifetime)


def _check_price(update_rate: float, period: float, costs: Costs) -> float:
    return costs.check - costs.update * math.expm1(-update_rate * period)


def check_periodically(
    request_rate: float, update_rate: float, costs: Costs, longest: float = math.inf
) -> Way:
    """Check in the background with a period of at most `longest`."""
    ageing = max(costs.stale * update_rate * request_rate, _TINY)
    price = costs.check + costs.update / 2
    period = longest
    for _ in range(3):  # a body is paid for once a period at most, so its marginal price varies
        period = min(max(math.sqrt(2 * price / ageing), 1e-9), longest)
        x = update_rate * period
        price = costs.check + costs.update * max(0.0, 1 - (1 + x) * math.exp(-x))
    return Way(_check_price(update_rate, period, costs) / period + ageing * period / 2, period)


def check_on_request(
    request_rate: float, update_rate: float, costs: Costs, longest: float = math.inf
) -> Way:
    """Serve the first request after a lifetime too, and have it start a background check."""
    gap = 1 / max(request_rate, _TINY)
    period = check_periodically(request_rate, update_rate, costs, longest).setting
    lifetime = max(0.0, math.hypot(period, gap) - 2 * gap) if gap < period else 0.0
    cycle = lifetime + gap
    ages = lifetime**2 / (2 * gap) + cycle
    price = _check_price(update_rate, cycle, costs)
    return Way((price + costs.stale * update_rate * ages) / cycle, lifetime)


def _around(best: float) -> tuple[int, int]:
    whole = max(1, int(min(best, 1e15)))
    return whole, whole + 1


def refresh_when_behind(request_rate: float, update_rate: float, costs: Costs) -> Way:
    """Notified: refresh in the background every so many versions."""
    price, ageing = update_rate * (costs.check + costs.update), costs.stale * request_rate
    best = math.sqrt(2 * price / max(ageing, _TINY))
    return min(Way(price / m + ageing * (m - 1) / 2, m) for m in _around(best))


def refetch_when_behind(request_rate: float, update_rate: float, costs: Costs) -> Way:
    """Notified: refetch on a request once so many versions behind. One is purge-on-update."""
    r, rate = max(request_rate, _TINY), max(update_rate, _TINY)
    ratio = rate / r
    room = ratio + 2 * ratio * costs.fetch / max(costs.stale, _TINY)
    best = room / (math.sqrt(ratio**2 + room) + ratio)
    return min(
        Way((costs.fetch + costs.stale / ratio * m * (m - 1) / 2) / (m / rate + 1 / r), m)
        for m in _around(best)
    )


def check_when_behind(request_rate: float, update_rate: float, costs: Costs) -> Way:
    """Notified: once so many versions behind, serve a request and have it start a check."""
    price = costs.check + costs.update
    way = refetch_when_behind(request_rate, update_rate, replace(costs, fetch=price))
    # That request is served too, and no update outdates more than one such request.
    return Way(way.cost + costs.stale * update_rate, way.setting)


def optimum(
    request_rate: ArrayLike, update_rate: ArrayLike, costs: Costs, *, notified: bool = False
) -> float:
    """The cost per second of keeping every key in its cheapest way, with the rates known."""
    requests, updates, _ = catalogue(request_rate, update_rate)
    polled = (revalidate, check_periodically)
    ways = (refresh_when_behind, refetch_when_behind) if notified else polled
    pairs = zip(requests.tolist(), updates.tolist(), strict=True)
    return sum(min(way(r, rate, costs).cost for way in ways) for r, rate in pairs)
