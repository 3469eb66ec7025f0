"""Integrals over the whole range of a loss, whatever its unit and however long its tail."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy import integrate

from tariff.losses.distribution import Function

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


def tilt_about(
    t: float, log_f: Function, grid: np.ndarray, ends: tuple[float, float], step: float
) -> tuple[float, float]:
    """log ∫ exp(tx) f(x) dx and its derivative in t.

    Integrating outwards from the highest point of the grid, scaled by it, cannot overflow.
    """
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        exponent = np.nan_to_num(t * (grid - grid[0]) + log_f(grid), nan=-np.inf)
        peak = float(grid[np.argmax(exponent)])
        height = float(log_f(peak))

        def integral(power: int) -> float:
            def f(x: float) -> float:
                return (x - peak) ** power * np.exp(t * (x - peak) + log_f(x) - height)

            return sum(outwards(f, peak, end, step) for end in ends)

        mass = integral(0)
        return t * peak + height + math.log(mass), peak + integral(1) / mass
