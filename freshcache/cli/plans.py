"""Each model's answer to `freshcache plan`, as data."""

import math
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..costs import Costs
from ..errors import InputError
from ..models import delta, equal_split, load_split, multicast, palap, schedule
from ..rates import Rates, read_rates
from ..replay.trace import Trace

Answer = dict[str, Any]
_MOST_CELLS = 50_000_000
_MOST_SLOTS = 1000


@dataclass(frozen=True)
class Question:
    file: str
    costs: Costs
    capacity: int | None
    max_items: int | None
    caches: int | None
    loads: list[float] | None
    slot: float | None
    keys: int | None
    warnings: list[str] = field(default_factory=list)
    """Of the file, once it has been read."""

    def rates(self) -> tuple[Rates, dict[str, Any]]:
        """The catalogue, and the limits as a model's keyword arguments."""
        rates = read_rates(Path(self.file))
        self.warnings.extend(rates.warnings)
        if self.capacity is not None and rates.size is None:
            raise InputError(f"--capacity needs a size column in {self.file}")
        return rates, self.limits() | {"size": rates.size}

    def limits(self) -> dict[str, Any]:
        given = {"capacity": self.capacity, "max_items": self.max_items}
        return {name: math.inf if value is None else value for name, value in given.items()}


def plan_delta(question: Question) -> Answer:
    rates, limits = question.rates()
    given = rates.request_rate, rates.update_rate
    best = delta.solve(*given, question.costs, **limits)
    metric = delta.metric(*given, best.check_rate, question.costs)
    return {
        "cost": best.cost,
        "baseline": delta.most_popular(*given, question.costs, **limits).cost,
        "baseline_name": "the most popular keys at their best check rate",
        "check_rate": best.check_rate,
        "placement": [
            {"key": rates.keys[n], "delta": float(metric[n])} for n in best.cached.tolist()
        ],
    }


def plan_palap(question: Question) -> Answer:
    rates, limits = question.rates()
    given = rates.request_rate, rates.update_rate
    best, hits = palap.solve(*given, **limits), palap.hit_rate(*given)
    return {
        "hit_rate": best.hit_rate,
        "baseline": palap.solve(*given, **limits, by_popularity=True).hit_rate,
        "baseline_name": "the most popular keys",
        "placement": [
            {"key": rates.keys[n], "hit_rate": float(hits[n])} for n in best.cached.tolist()
        ],
    }


def _placed(rates: Rates, best: multicast.Placement, baseline: float, name: str) -> Answer:
    rows = zip(best.cached.tolist(), best.holders, strict=True)
    return {
        "cost": best.cost,
        "baseline": baseline,
        "baseline_name": name,
        "caches": len(best.loads),
        "loads": best.loads.tolist(),
        "placement": [
            {
                "key": rates.keys[n],
                "replicas": int(row.sum()),
                "caches": np.flatnonzero(row).tolist(),
            }
            for n, row in rows
        ],
    }


def _check_size(keys: float, caches: int) -> None:
    if keys * caches > _MOST_CELLS:
        raise InputError(
            f"{keys:,.0f} keys on {caches:,} caches is too large a placement; lower --caches"
        )


def plan_multicast(question: Question) -> Answer:
    if question.caches is None:
        raise InputError("multicast needs --caches")
    rates, limits = question.rates()
    given = rates.request_rate, rates.update_rate, question.costs, question.caches
    _check_size(min(len(rates.keys), limits["max_items"] * question.caches), question.caches)
    baseline = multicast.most_popular(*given, **limits).cost
    return _placed(
        rates,
        multicast.solve(*given, **limits),
        baseline,
        "one replica each of the most popular keys",
    )


def plan_equal_split(question: Question) -> Answer:
    rates, limits = question.rates()
    given = rates.request_rate, rates.update_rate, question.costs
    optimum = load_split.solve(*given)
    caches = question.caches or len(optimum.loads)
    _check_size(len(optimum.cached), caches)
    return _placed(
        rates,
        multicast.solve(*given, caches, **limits),
        optimum.cost,
        "the optimum with any number of unequal loads",
    )


def plan_load_split(question: Question) -> Answer:
    rates, limits = question.rates()
    given = rates.request_rate, rates.update_rate, question.costs
    if question.loads and question.caches not in (None, len(question.loads)):
        raise InputError(
            f"--loads has {len(question.loads)} values, but --caches is {question.caches}"
        )
    if question.loads or question.caches:
        caches = question.caches or len(question.loads or ())
        _check_size(len(rates.keys), caches)
        best = load_split.place(
            *given, question.loads or load_split.best_loads(*given, caches), **limits
        )
        equal = multicast.solve(*given, caches, **limits)
        return _placed(
            rates,
            best if question.loads or best.cost <= equal.cost else equal,
            equal.cost,
            "equal loads",
        )
    optimum = load_split.solve(*given, **limits)
    count, held = len(optimum.cached), np.zeros(len(rates.keys), bool)
    held[optimum.cached] = True
    uncached = question.costs.fetch * float(rates.request_rate[~held].sum())
    rows = enumerate(zip(optimum.cached.tolist(), optimum.shares.tolist(), strict=True))
    return {
        "cost": optimum.cost,
        "baseline": uncached
        + equal_split.cost(given[0][held], given[1][held], question.costs, count + 1),
        "baseline_name": "equal loads",
        "caches": count + 1,
        "loads": optimum.loads.tolist(),
        "placement": [
            {"key": rates.keys[n], "share": share, "first_cache": rank, "last_cache": count - 1}
            for rank, (n, share) in rows
        ],
    }


def plan_schedule(question: Question) -> Answer:
    if not question.slot or question.slot == math.inf:
        raise InputError("schedule needs --slot, such as --slot 1h")
    requests, updates, sizes = Counter[tuple[str, int]](), Counter[str](), dict[str, int]()
    with closing(Trace(question.file)) as trace:
        slots = int((trace.end - trace.start) / question.slot) + 1
        if slots > _MOST_SLOTS:
            raise InputError(
                f"the trace spans {slots:,} slots, and at most {_MOST_SLOTS:,} are planned; raise --slot"
            )
        for time, is_update, key, size in trace.events():
            if is_update:
                updates[key] += 1
            else:
                requests[key, int((time - trace.start) / question.slot)] += 1
                sizes[key] = size
    totals = Counter[str]()
    for (key, _), count in requests.items():
        totals[key] += count
    keys = [key for key, _ in totals.most_common(question.keys or 500)]
    demand = np.array(
        [[requests[key, slot] for slot in range(slots)] for key in keys], np.float64
    ).reshape(-1, slots)
    problem = schedule.with_costs(
        demand,
        [updates[key] / slots for key in keys],
        question.costs,
        size=[sizes[key] for key in keys],
        **question.limits(),
    )
    best, span = schedule.solve(problem), slots * question.slot
    rest = question.costs.fetch * (totals.total() - float(demand.sum()))
    left_out = [
        f"only the {len(keys):,} most requested of {len(totals):,} keys may be cached; see --keys"
    ]
    return {
        "cost": (best.cost + rest) / span,
        "baseline": (problem.cost(schedule.pba(problem)) + rest) / span,
        "baseline_name": "PBA, each slot's most popular keys",
        "rba": (problem.cost(schedule.rba(problem)) + rest) / span,
        "lower_bound": (best.lower_bound + rest) / span,
        "slots": slots,
        "notes": trace.notes + left_out * (len(keys) < len(totals)),
        "placement": [
            {
                "key": key,
                "cached": np.flatnonzero(ages != schedule.OUT).tolist(),
                "downloads": np.flatnonzero(ages == 0).tolist(),
            }
            for key, ages in zip(keys, best.ages, strict=True)
            if (ages != schedule.OUT).any()
        ],
    }


MODELS = {
    "delta": (plan_delta, ()),
    "palap": (plan_palap, ()),
    "multicast": (plan_multicast, ("caches", "weights")),
    "equal-split": (plan_equal_split, ("caches", "weights")),
    "load-split": (plan_load_split, ("caches", "loads", "weights")),
    "schedule": (plan_schedule, ("slot", "keys")),
}
"""Each model's planner, and the options that it takes beside the costs and limits."""
