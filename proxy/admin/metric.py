"""What a metric is, and one value of it."""

from typing import NamedTuple

Sample = tuple[str, tuple[str, ...], list[float]]
"""A metric's name, its label values, and its value; for a histogram, each bucket and the sum."""


class Metric(NamedTuple):
    name: str
    kind: str
    """`counter`, `histogram`, `gauge` (summed over workers) or `state` (their highest)."""
    labels: tuple[str, ...]
    help: str
    bounds: tuple[float, ...] = ()


def sample(name: str, value: float, *labels: str) -> Sample:
    return name, labels, [value]
