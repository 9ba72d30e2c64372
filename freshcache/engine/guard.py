"""Calls a policy without trusting it."""

import contextlib
from collections.abc import Callable
from typing import Any

from ..blame import WrongAnswerError, shown
from ..policy import Item, Lifetime, Policy
from ..units import parse_duration
from .faults import PluginErrors as PluginErrors
from .faults import Record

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
    "on_unstored",
    "on_remove",
    "estimator",
)
_SAFE = Lifetime(0, reason="the policy failed, so each request revalidates")


def _checked(answer: object) -> Lifetime:
    # Each comparison is false for NaN, and each sum raises for what is not a number.
    try:
        if (
            isinstance(answer, Lifetime)
            and answer.fresh >= 0.0
            and answer.stale >= 0.0
            and (answer.refresh is None or answer.refresh + 0.0 >= 0.0)
            and (answer.review is None or answer.review + 0.0 >= 0.0)
            and (answer.review_hits is None or answer.review_hits >= 0)
            and isinstance(answer.reason, str)
            and isinstance(answer.fresh + answer.stale + 0.0, float)
        ):
            return answer
    except (TypeError, ValueError, ArithmeticError):
        pass
    raise _wrong_lifetime(answer)


def _is_amount(value: Any) -> bool:
    try:
        return isinstance(value + 0.0, float) and bool(value >= 0)
    except (TypeError, ValueError, ArithmeticError):
        return False


def _wrong_lifetime(answer: object) -> WrongAnswerError:
    if not isinstance(answer, Lifetime):
        example = shown(answer) if _is_amount(answer) else "60"
        return WrongAnswerError(
            f"it must return a Lifetime, such as Lifetime({example}) in seconds, not {shown(answer)}",
            answer,
        )
    for field in ("fresh", "stale", "refresh", "review", "review_hits"):
        value = getattr(answer, field)
        if _is_amount(value) or (value is None and field not in ("fresh", "stale")):
            continue
        unit = "hits" if field == "review_hits" else "seconds"
        message = f"Lifetime.{field} must be a number of {unit}, 0 or more, not {shown(value)}"
        if isinstance(value, str):
            with contextlib.suppress(ValueError):
                message += f"; write {parse_duration(value):.10g}"
        elif hasattr(value, "total_seconds"):
            message += "; use its total_seconds()"
        return WrongAnswerError(message, value)
    return WrongAnswerError(
        f"Lifetime.reason must be text, not {shown(answer.reason)}", answer.reason
    )


class Guard:
    """A policy's answers, each replaced by the safe default when it fails."""

    def __init__(self, policy: Policy, record: Record) -> None:
        self.policy = policy
        self.record = record
        self._asked: Policy = record.timed(policy)
        self._answered = record.answered.add
        self.plans = self._overrides("plan")
        self.orders = self._overrides("victim")
        self.on_tick = self._hook("on_tick")
        self.on_store = self._hook("on_store")
        self.on_request = self._hook("on_request")
        self.on_unstored = self._hook("on_unstored")
        self.on_remove = self._hook("on_remove")

    def _overrides(self, name: str) -> bool:
        return getattr(type(self.policy), name) is not getattr(Policy, name)

    def _hook(self, name: str) -> Callable[..., None] | None:
        if not self._overrides(name):
            return None
        method, record = getattr(self._asked, name), self.record

        def call(*subject: Item | str) -> None:
            try:
                method(*subject)
            except Exception as error:
                record.report(name, error)

        return call

    def admit(self, item: Item) -> bool:
        try:
            answer = self._asked.admit(item)
            if answer not in (True, False):
                raise WrongAnswerError(f"it must return True or False, not {shown(answer)}", answer)
            self._answered("admit")
            return bool(answer)
        except Exception as error:
            self.record.report("admit", error)
            return True

    def priority(self, item: Item) -> float:
        try:
            answer = self._asked.priority(item)
            try:
                number = float(answer)
                if number == number:
                    self._answered("priority")
                    return number
            except (TypeError, ValueError):
                pass
            raise WrongAnswerError(f"it must return a number, not {shown(answer)}", answer)
        except Exception as error:
            self.record.report("priority", error)
            return item.used_at

    def victim(self, is_stored: Callable[[object], bool]) -> Item | None:
        try:
            answer = self._asked.victim()
            if answer is not None and not is_stored(answer):
                raise WrongAnswerError(
                    f"it must return one of its stored items or None, not {shown(answer)}", answer
                )
            self._answered("victim")
            return answer
        except Exception as error:
            self.record.report("victim", error)
            return None

    def lifetime(self, item: Item) -> Lifetime:
        try:
            answer = _checked(self._asked.lifetime(item))
            self._answered("lifetime")
            return answer
        except Exception as error:
            self.record.report("lifetime", error)
            return _SAFE

    def on_update(self, item: Item) -> Lifetime | None:
        try:
            answer = self._asked.on_update(item)
            answer = None if answer is None else _checked(answer)
            self._answered("on_update")
            return answer
        except Exception as error:
            self.record.report("on_update", error)
            return _SAFE
