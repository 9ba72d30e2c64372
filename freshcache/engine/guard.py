"""Calls a policy without trusting it."""

import logging
from collections import Counter
from collections.abc import Callable

from ..policy import Item, Lifetime, Policy

log = logging.getLogger("freshcache")
HOOKS = (
    "admit",
    "priority",
    "victim",
    "lifetime",
    "on_update",
    "plan",
    "on_tick",
    "on_store",
    "on_request",
    "on_remove",
    "estimator",
)
_SAFE = Lifetime(0, reason="the policy failed, so each request revalidates")


class PluginErrors:
    """Counts plugin errors by hook, and logs the 1st, 10th, 100th and so on."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()

    def report(self, hook: str, error: BaseException) -> None:
        self.counts[hook] += 1
        count = self.counts[hook]
        if str(count).rstrip("0") == "1":
            log.error("plugin error %d in %s; using the default", count, hook, exc_info=error)


def _checked(answer: object) -> Lifetime:
    # Each comparison is false for NaN and raises for what is not a number.
    if not (
        isinstance(answer, Lifetime)
        and answer.fresh >= 0.0
        and answer.stale >= 0.0
        and (answer.refresh is None or answer.refresh >= 0.0)
        and (answer.review is None or answer.review >= 0.0)
        and (answer.review_hits is None or answer.review_hits >= 0)
        and isinstance(answer.reason, str)
        and isinstance(answer.fresh + answer.stale + 0.0, float)
    ):
        raise ValueError(f"{answer!r} is not a valid Lifetime")
    return answer


class Guard:
    """A policy's answers, each replaced by the safe default when it fails."""

    def __init__(self, policy: Policy, faults: PluginErrors) -> None:
        self.policy = policy
        self.faults = faults
        self.plans = self._overrides("plan")
        self.orders = self._overrides("victim")
        self.on_tick = self._hook("on_tick")
        self.on_store = self._hook("on_store")
        self.on_request = self._hook("on_request")
        self.on_remove = self._hook("on_remove")

    def _overrides(self, name: str) -> bool:
        return getattr(type(self.policy), name) is not getattr(Policy, name)

    def _hook(self, name: str) -> Callable[..., None] | None:
        if not self._overrides(name):
            return None
        method, faults = getattr(self.policy, name), self.faults

        def call(*item: Item) -> None:
            try:
                method(*item)
            except Exception as error:
                faults.report(name, error)

        return call

    def admit(self, item: Item) -> bool:
        try:
            answer = self.policy.admit(item)
            if answer not in (True, False):
                raise ValueError(f"{answer!r} is neither True nor False")
            return bool(answer)
        except Exception as error:
            self.faults.report("admit", error)
            return True

    def priority(self, item: Item) -> float:
        try:
            answer = float(self.policy.priority(item))
            if answer != answer:
                raise ValueError("the priority is NaN")
            return answer
        except Exception as error:
            self.faults.report("priority", error)
            return item.used_at

    def victim(self) -> object:
        try:
            return self.policy.victim()
        except Exception as error:
            self.faults.report("victim", error)
            return None

    def lifetime(self, item: Item) -> Lifetime:
        try:
            return _checked(self.policy.lifetime(item))
        except Exception as error:
            self.faults.report("lifetime", error)
            return _SAFE

    def on_update(self, item: Item) -> Lifetime | None:
        try:
            answer = self.policy.on_update(item)
            return None if answer is None else _checked(answer)
        except Exception as error:
            self.faults.report("on_update", error)
            return _SAFE
