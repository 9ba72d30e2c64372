"""What the models share: checked inputs, and filling a cache by value per byte."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints


def catalogue(
    request_rate: ArrayLike, update_rate: ArrayLike, size: ArrayLike | None = None
) -> tuple[Floats, Floats, Floats]:
    """The three arrays at one length; a single number stands for every key."""
    given = (request_rate, update_rate, 1.0 if size is None else size)
    arrays = np.broadcast_arrays(*(np.atleast_1d(np.asarray(a, np.float64)) for a in given))
    for name, array in zip(("request_rate", "update_rate", "size"), arrays, strict=True):
        if array.ndim != 1 or not np.all(np.isfinite(array) & (array >= 0)):
            raise ValueError(f"{name} must be a list of finite numbers, 0 or more")
    return arrays[0], arrays[1], np.maximum(arrays[2], 1e-12)


def best_fit(value: Floats, size: Floats, capacity: float, max_items: float) -> Ints:
    """The keys of positive value to hold, in any order: exact for items, greedy for bytes."""
    wanted = np.flatnonzero((value > 0) & (size <= capacity))
    by_value = _top(wanted, value[wanted], max_items)
    if size[by_value].sum() <= capacity:
        return by_value
    by_density = wanted[np.argsort(-value[wanted] / size[wanted], kind="stable")]
    by_value = by_value[np.argsort(-value[by_value], kind="stable")]
    fills = [_fill(order, size, capacity, max_items) for order in (by_density, by_value)]
    return max(fills, key=lambda chosen: float(value[chosen].sum()))


def _top(keys: Ints, score: Floats, count: float) -> Ints:
    if count < 1:
        return keys[:0]
    if count >= len(keys):
        return keys
    return keys[np.sort(np.argpartition(-score, int(count) - 1)[: int(count)])]


def _fill(order: Ints, size: Floats, capacity: float, max_items: float) -> Ints:
    taken = []
    for _ in range(8):  # each pass skips the key that did not fit and goes on with smaller ones
        count = int(np.searchsorted(np.cumsum(size[order]), capacity, side="right"))
        taken.append(order[:count])
        capacity -= float(size[order[:count]].sum())
        order = order[count:][size[order[count:]] <= capacity]
        if not len(order):
            break
    chosen = np.concatenate(taken)
    return chosen if max_items == math.inf else chosen[: int(max_items)]
