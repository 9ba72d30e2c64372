"""One cache's part of the dashboard."""

import random
from collections.abc import Iterator
from typing import Any

from ..pacing import paced
from ..routes import split_key
from ..worker import Worker
from .explain import describe

_COSTLIEST, _SAMPLED = 60, 240
_FIELDS = ("url", "request_rate", "update_rate", "decision")


async def overview(worker: Worker) -> dict[str, Any]:
    engine, cache = worker.engine, worker.cache
    costs = dict(engine.spending.top(_COSTLIEST)) if engine.spending else {}
    for scope in engine.scopes:
        count = min(
            len(scope.entries), 1 + _SAMPLED * len(scope.entries) // (engine.room.items or 1)
        )
        for entry in random.Random(0).sample(scope.entries, count):
            costs.setdefault(entry.key, 0.0)
    keys = []

    def steps() -> Iterator[None]:
        for key, cost in costs.items():
            report = describe(cache, cache.router.place(*split_key(key)))
            keys.append({name: report[name] for name in _FIELDS} | {"cost": cost})
            yield

    await paced(steps())
    caches: list[dict[str, Any]] = [
        {
            "name": "this process",
            "load": None,
            "items": engine.room.items,
            "size": engine.room.size,
            "plans": True,
        }
    ]
    if worker.member:
        beats = [beat for beat, _ in worker.member.members.values()]
        caches = [
            {"name": b.sender, "load": b.load, "items": b.items, "size": b.size, "plans": b.plans}
            for b in beats
        ]
    return {"keys": keys, "caches": caches}
