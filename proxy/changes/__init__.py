"""Tells an update from noise: the parts of a page that differ from one rendering to the next."""

from .comparing import differences

__all__ = ["differences"]
