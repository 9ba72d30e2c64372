"""What the admin port can ask of one cache. Answers are plain data, since they may cross processes."""

from typing import Any

import msgspec

from ..node import Node
from . import samples
from .explain import explain_url
from .overview import overview


async def answer(node: Node, name: str, *arguments: Any) -> Any:
    if name == "samples":
        return list(samples.read(node))
    if name == "evidence":
        return msgspec.to_builtins(node.witness.evidence())
    if name == "overview":
        return await overview(node)
    return explain_url(node, *arguments)
