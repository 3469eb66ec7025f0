"""Integrals over the whole range of a loss, whatever its unit and however long its tail."""

from __future__ import annotations

import math
from collections.abc import Callable

from scipy import integrate

_NEGLIGIBLE = 1e-16
_FARTHEST = 1e300


def outwards(f: Callable[[float], float], start: float, end: float, step: float) -> float:
    """The integral of `f` between `start` and `end`, in either order, where `end` may be infinite.

    The pieces double in length from `step`, so one rule sees both the body and the far tail.
    """
    total, before, near = 0.0, math.inf, start
    while near != end and abs(near) < _FARTHEST:
        far = min(start + step, end) if end > start else max(start - step, end)
        # With full output, quad keeps quiet about a last digit that it cannot vouch for.
        piece = integrate.quad(
            f,
            *sorted((near, far)),
            epsabs=_NEGLIGIBLE * abs(total),
            epsrel=1e-11,
            limit=200,
            full_output=1,
        )[0]
        total += piece
        if not math.isfinite(total):
            break
        if total and max(abs(piece), before) <= _NEGLIGIBLE * abs(total):
            break
        before, near, step = abs(piece), far, 2 * step
    return total
