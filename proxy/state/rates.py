"""The learned rates, out of an engine and back in."""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from freshcache.engine.core import Engine

from ..cache.packed import Seconds
from ..decoding import damage_as_value_error

_TIMES = {"seen_at", "purged_at", "touched_at"}


class _Route(msgspec.Struct):
    pooled: dict[str, dict[str, list[float]]]
    downtime: Seconds


class _Learned(msgspec.Struct):
    saved_at: Seconds
    routes: dict[str, _Route]


def columns_of(engine: Engine) -> dict[str, NDArray[Any]]:
    """Views, not copies: a row that changes while it is being saved is only a little off."""
    count = engine.table.count
    return {name: engine.table.view(name)[1 : count + 1] for name in list(engine.table.columns)}


def learned_by(engine: Engine, now: float) -> dict[str, Any]:
    routes = {}
    for name, learner in engine.learners.items():
        try:
            pooled = {kind: estimator.dump() for kind, estimator in learner.estimators.items()}
            pooled = {
                kind: {key: [float(x) for x in values] for key, values in state.items()}
                for kind, state in pooled.items()
            }
        except Exception as error:
            engine.faults.report("estimator", error)
            pooled = {}
        routes[name] = {"pooled": pooled, "downtime": learner.downtime}
    return {"saved_at": now, "routes": routes}


def restore(engine: Engine, columns: dict[str, NDArray[Any]], dumped: object, now: float) -> None:
    """Raises ValueError, having changed nothing, for anything but what was saved."""
    with damage_as_value_error():
        learned = msgspec.convert(dumped, _Learned)
    if not {"id", "touched_at"} <= columns.keys():
        raise ValueError("a column is missing")
    engine.table.restore(columns)
    for name in _TIMES & columns.keys():  # the clock may have been set back since
        np.minimum(view := engine.table.view(name), now, out=view)
    for name in engine.learners.keys() & learned.routes.keys():
        learner, saved = engine.learners[name], learned.routes[name]
        learner.was_down(saved.downtime + now - learned.saved_at)
        try:
            for kind, estimator in learner.estimators.items():
                estimator.load(saved.pooled.get(kind, {}))
        except Exception as error:
            engine.faults.report("estimator", error)
