"""Cases from named dimensions: all of them, or a few in which every two values meet."""

import itertools
import random
from types import SimpleNamespace


def product(dimensions, possible=lambda case: True):
    rows = itertools.product(*dimensions.values())
    cases = (SimpleNamespace(**dict(zip(dimensions, row, strict=True))) for row in rows)
    return list(filter(possible, cases))


def pairwise(cases):
    """Keeps each case that brings enough new pairs, and asks for fewer in each pass."""
    cases = random.Random(0).sample(cases, len(cases))
    met, chosen = set(), []
    for wanted in (12, 6, 3, 1):
        # The early passes only make the sample smaller; the last makes it complete.
        for case in cases[: 4000 if wanted > 1 else None]:
            if len(new := set(itertools.combinations(vars(case).items(), 2)) - met) >= wanted:
                met |= new
                chosen.append(case)
    return chosen


def around(*limits):
    return [limit + step for limit in limits for step in (-1, 0, 1)]
