"""A round of planning, in steps that a driver can spread out or move to a thread."""

import math
from collections.abc import Iterator

import numpy as np

from ..blame import WrongAnswerError, shown
from ..plan import Plan, Snapshot
from .core import Engine
from .scope import Scope
from .table import key_id

_FIRST_PLAN = 1.0
_PLANS_KEPT_FOR = 5
"""A plan that this many intervals did not renew gives way to local decisions."""


def next_plan_at(scope: Scope) -> float:
    """When the scope wants a plan. Early plans come sooner, while estimates move fastest."""
    if not scope.guard.plans:
        return math.inf
    interval = scope.plan_interval
    so_far = scope.planned_at - scope.created_at
    if so_far < interval / 2:
        return scope.planned_at + min(max(so_far, _FIRST_PLAN), interval)
    return (math.floor(scope.planned_at / interval + 1e-6) + 1) * interval


def begin(scope: Scope, now: float, afresh: bool = False) -> None:
    """A round begins, or is skipped. With `afresh` the next ones come as soon as after a start."""
    scope.planned_at = now
    if afresh:
        scope.created_at = now


def expired(scope: Scope, adopted_at: float) -> bool:
    """Whether a plan adopted at that time is too old to follow."""
    return scope.now - adopted_at > _PLANS_KEPT_FOR * scope.plan_interval


def fold_all(engine: Engine) -> Iterator[None]:
    """Bring the estimators up to date with every hit."""
    for entry in engine.entries():
        if entry.hits != entry.folded:
            entry.scope.fold(entry)
        yield


def snapshot(scope: Scope, now: float) -> Snapshot:
    """Read the estimates. Safe in a thread: a row that changes meanwhile is only a little off."""
    table, learner, peers = scope.table, scope.learner, scope.engine.peers
    count = table.count + 1
    mine = table.view("route")[:count] == scope.number
    slots = np.flatnonzero(
        mine & (table.view("requests")[:count] > 0) & (table.view("size")[:count] > 0)
    )
    stored = np.asarray(table.copies)[slots] > 0
    return Snapshot(
        ids=table.view("id")[slots],
        request_rate=learner.request_rates(slots, now),
        update_rate=learner.updates.rates(slots),
        size=np.maximum(table.view("size")[slots], 1).astype(np.float64),
        requests=table.view("requests")[slots],
        age=np.where(stored, now - table.view("seen_at")[slots], np.nan),
        now=now,
        costs=scope.costs,
        capacity=scope.capacity,
        max_items=scope.max_items,
        service_rates=scope.service_rates,
        unannounced=learner.feed.unannounced,
        caches=peers.names,
        loads=np.array(peers.shares),
        unpurged=learner.unpurged_shares(slots),
    )


def compute(scope: Scope, now: float) -> tuple[Plan, tuple[str, ...]] | None:
    """Run the policy's planner. Returns the plan with the caches that it is for."""
    try:
        view = snapshot(scope, now)
        if not len(view.ids):
            return None
        plan = scope.guard.policy.plan(view)
        if plan is not None:
            if not isinstance(plan, Plan):
                raise WrongAnswerError(f"it must return a Plan or None, not {shown(plan)}", plan)
            plan.for_cache(len(view.caches) - 1)  # raises on nonsense
        scope.guard.record.answered.add("plan")
        return None if plan is None else (plan, view.caches)
    except Exception as error:
        scope.guard.record.report("plan", error)
        return None


def follow(engine: Engine, scope: Scope, plan: Plan | None) -> Iterator[None]:
    """Put this cache's part of a plan in force: drop what it leaves out, and time the rest."""
    scope.plan = plan
    for entry in engine.entries():
        if entry.scope is scope:
            if scope.guard.admit(entry):
                scope.decide(entry)
            else:
                engine.remove(entry, "plan", engine.now)
        yield


def fetches(scope: Scope, key: str) -> bool:
    """Whether it falls to this cache to fetch a key that the plan names. The others overhear."""
    return scope.engine.peers.rank(key_id(key)) == 0
