"""The learned rates, out of an engine and back in."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from freshcache.engine.core import Engine

_TIMES = {"seen_at", "purged_at", "touched_at"}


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


def restore(
    engine: Engine, columns: dict[str, NDArray[Any]], learned: dict[str, Any], now: float
) -> None:
    engine.table.restore(columns)
    for name in _TIMES & columns.keys():  # the clock may have been set back since
        np.minimum(view := engine.table.view(name), now, out=view)
    for name in engine.learners.keys() & learned["routes"].keys():
        learner, saved = engine.learners[name], learned["routes"][name]
        learner.downtime = saved["downtime"] + now - learned["saved_at"]
        try:
            for kind, estimator in learner.estimators.items():
                estimator.load(saved["pooled"].get(kind, {}))
        except Exception as error:
            engine.faults.report("estimator", error)
