"""A plan as a message."""

import numpy as np

from freshcache import Plan
from freshcache.engine.scope import Scope

from .messages import Planned

_LARGEST = 8 * 2**20


def to_message(sender: str, scope: Scope, plan: Plan, caches: tuple[str, ...]) -> Planned:
    """A plan too large for the bus keeps its most valuable keys."""
    values = np.asarray(plan.values, "<f8")
    most = _LARGEST // (17 + len(caches) // 8)
    rows = np.argsort(-values)[:most] if len(values) > most else np.arange(len(values))
    holders = (
        None if plan.holders is None else np.packbits(plan.holders[rows].astype(bool)).tobytes()
    )
    return Planned(
        sender,
        scope.rules.name,
        scope.rules.policy.name,
        caches,
        np.asarray(plan.ids, "<u8")[rows].tobytes(),
        values[rows].tobytes(),
        holders,
        {name: float(value) for name, value in plan.settings.items()},
        None if plan.fetch is None else list(plan.fetch),
    )


def from_message(message: Planned) -> Plan:
    """Raises ValueError if its parts do not fit together."""
    ids, values = np.frombuffer(message.ids, "<u8"), np.frombuffer(message.values, "<f8")
    if len(ids) != len(values) or np.isnan(values).any():
        raise ValueError("a plan needs one number for each id")
    holders = None
    if message.holders is not None:
        bits = np.unpackbits(np.frombuffer(message.holders, np.uint8))[
            : len(ids) * len(message.caches)
        ]
        holders = bits.reshape(len(ids), len(message.caches)).view(bool)
    return Plan(ids, values, message.settings, holders, message.fetch)
