"""Forecasts of when a key will change, each for one kind of change, and their contest."""

from .rivals import Rivals

__all__ = ["Rivals"]
