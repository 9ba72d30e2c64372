"""The least that a cache could do if it knew the future."""

import heapq
from collections import deque

import numpy as np
from numpy.typing import NDArray


def fewest_loads(following: NDArray[np.int64], room: float) -> int:
    """Belady's count of misses under an item limit, with the right to leave a key out.

    `following` has for each request the position of its key's next one; any number beyond the
    end, each a different one, where there is none; and 0 for a position that is no request.
    """
    held: set[int] = set()  # each copy goes by the position of its next request
    farthest: list[int] = []
    loads = 0
    for now, coming in enumerate(memoryview(following)):  # type: ignore[arg-type]
        if not coming:
            continue
        loads += now not in held
        held.discard(now)
        held.add(coming)
        heapq.heappush(farthest, -coming)
        if len(held) > room:
            held.remove(-heapq.heappop(farthest))
        if len(farthest) > 2 * len(held) + 1000:
            farthest = sorted(-each for each in held)
    return loads


def cheapest(
    versions: list[int], counts: list[int], held: int | None, price: float, stale: float
) -> float:
    """One key's least cost, for `counts` requests at each of its rising `versions`.

    Keeping the copy of version v costs a line in the number of requests so far, with slope
    -stale·v. The best line at each point is kept on a convex hull, so the time is linear.
    """
    hull: deque[tuple[float, float]] = deque([] if held is None else [(-stale * held, 0.0)])
    best = requests = weighted = 0.0
    for version, count in zip(versions, counts, strict=True):
        slope, base = -stale * version, best + price + stale * (version * requests - weighted)
        while len(hull) > 1:
            (slope1, base1), (slope2, base2) = hull[-2], hull[-1]
            if (base - base1) * (slope1 - slope2) > (base2 - base1) * (slope1 - slope):
                break
            hull.pop()
        if not hull or slope < hull[-1][0]:
            hull.append((slope, base))
        requests, weighted = requests + count, weighted + count * version
        while (
            len(hull) > 1
            and hull[1][0] * requests + hull[1][1] <= hull[0][0] * requests + hull[0][1]
        ):
            hull.popleft()
        best = hull[0][0] * requests + hull[0][1] + stale * weighted
    return best
