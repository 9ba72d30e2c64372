"""What the admin port can ask of one cache. Answers are plain data, since they may cross processes."""

from typing import Any

import msgspec

from ..worker import Worker
from . import samples
from .explain import explain_url
from .overview import overview


async def answer(worker: Worker, name: str, *arguments: Any) -> Any:
    if name == "samples":
        return list(samples.read(worker))
    if name == "evidence":
        return msgspec.to_builtins(worker.witness.evidence())
    if name == "overview":
        return await overview(worker)
    return explain_url(worker, *arguments)
