"""The default policy."""

from .policy import Adaptive

__all__ = ["Adaptive"]
