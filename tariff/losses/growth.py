"""A user's function of a loss: applied to many amounts, and checked for a mean that is infinite.

An integral that stops where its terms are negligible cannot see that they rise again further out.
"""

from __future__ import annotations

import math

import numpy as np

from tariff.losses.distribution import Distribution, Function

_DOUBLINGS = 2.0 ** np.arange(900)


def applied(func: Function, values: np.ndarray) -> np.ndarray:
    """`func` of each value, though it may take only one number at a time, as `math.exp` does."""

    def one(value: np.float64) -> float:
        try:
            return func(value)
        except OverflowError:
            return math.inf

    with np.errstate(all="ignore"):
        try:
            result = np.asarray(func(values), dtype=float)
            if result.shape == values.shape:
                return result
        except (TypeError, ValueError, OverflowError):
            pass
        return np.array([one(value) for value in values.ravel()], dtype=float).reshape(values.shape)


def outgrows_exponentially(func: Function, risk: Distribution, unit: float) -> bool:
    """Whether `func` grows like an exponential whose mean the unbounded `risk` lacks, or faster."""
    x = unit * _DOUBLINGS[: int(900 - max(math.log2(unit), 0))]
    size = np.abs(applied(func, x))
    if not np.isinf(size).any():
        return False
    last = int(np.isinf(size).argmax())
    if last < 3 or size[last - 1] < 1e30:
        return True
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = np.diff(np.log(size[last - 3 : last])) / np.diff(x[last - 3 : last])
    if not rates[1] > 0.55 * rates[0]:
        return False
    return math.isinf(risk.cumulant(rates[1] if rates[1] > 0.99 * rates[0] else 1e-9 * rates[1]))


def outgrows_as_a_power(func: Function, risk: Distribution, unit: float) -> bool:
    """Whether `func` rises at least as fast as the tail probability of the `risk` falls."""
    x = unit * _DOUBLINGS[: int(900 - max(math.log2(unit), 0))]
    with np.errstate(all="ignore"):
        tail = np.asarray(risk.sf(x))
        usable = np.logical_and.accumulate(tail > least_reliable(tail))
        weight = np.abs(applied(func, x[usable])) * tail[usable]
    weight = weight[np.isfinite(weight)]
    return len(weight) > 8 and weight[-1] > 0 and weight[-1] >= weight[-2] * (1 - 1e-6)


def least_reliable(tail: np.ndarray) -> float:
    """Tail probabilities that end abruptly near 1e-16 are 1 − cdf, and lose digits well before."""
    return 1e-9 if tail[tail > 0].min(initial=1) > 1e-18 and not tail[-1] > 0 else 1e-290
