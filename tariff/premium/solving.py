"""The least amount at which a falling function reaches zero, though it may be infinite before."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

from scipy import optimize

_MOST_STEPS = 40


def least_root(
    excess: Callable[[float], float],
    start: float,
    step: float,
    bounds: tuple[float, float] = (-math.inf, math.inf),
    precision: float = 1e-300,
) -> float:
    """The least x within `bounds` with excess(x) ≤ 0, or the upper bound if there is none.

    The search goes out from `start` in growing steps.
    """
    excess = cache(excess)
    upwards = excess(start) > 0
    near = far = start
    for _ in range(_MOST_STEPS):
        near, far = far, min(far + step, bounds[1]) if upwards else max(far - step, bounds[0])
        if far == near:
            return far
        if (excess(far) > 0) != upwards:
            break
        step *= 4
    else:
        return bounds[upwards]
    low, high = sorted((near, far))
    while math.isinf(excess(low) - excess(high)):
        middle = (low + high) / 2
        if high - low <= precision or middle in (low, high):
            return high
        low, high = (middle, high) if excess(middle) > 0 else (low, middle)
    return optimize.brentq(excess, low, high, xtol=precision, maxiter=500)
