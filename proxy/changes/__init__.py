"""Tells an update from noise: the parts of a page that differ from one rendering to the next.

Nothing here talks to an origin. `cache/judging.py` brings the replies, and `cache/twins.py` asks
for twins: two renderings of a page at the same moment.
"""

from .comparing import differences
from .registry import Changes

__all__ = ["Changes", "differences"]
