"""A user's function of a loss: applied to many amounts, and checked for a mean that is infinite.

An integral that stops where its terms are negligible cannot see that they rise again further out.
"""

from __future__ import annotations

import math

import numpy as np

from tariff.losses.distribution import Distribution, Function
from tariff.losses.shared_loss import SharedLoss

_DOUBLINGS = 2.0 ** np.arange(900)
_FAR = 1e-100


def applied(func: Function, values: np.ndarray) -> np.ndarray:
    """`func` of each value, though it may take only one number at a time, as `math.exp` does."""

    def one(value: np.float64) -> float:
        try:
            return func(value)
        except OverflowError:
            return math.inf
        except (ValueError, ZeroDivisionError):
            return math.nan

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


def mean_of(func: Function, risk: Distribution, lb: float = -math.inf) -> float:
    """E[func(X); X ≥ lb] for a `func` that rises with the loss; `inf` if that does not exist."""
    with np.errstate(all="ignore"):
        if math.isfinite(risk.support()[1]) or isinstance(risk, SharedLoss):
            return risk.expect(func, lb)
        unit = abs(float(risk.ppf(0.9))) or abs(float(risk.mean())) or 1.0
        if outgrows_exponentially(func, risk, unit):
            return math.inf
        start, rest = _power_tail(func, risk, unit)
        if math.isinf(rest):
            return math.inf
        return risk.expect(func, lb, start) + rest


def _power_tail(func: Function, risk: Distribution, unit: float) -> tuple[float, float]:
    """An amount, and the part of the mean beyond it, if there the tail and `func` are powers.

    That part may be large though its probability is too small for any density to hold.
    """
    x, tail = np.zeros(0), np.ones(0)
    for block in np.split(unit * _DOUBLINGS[:512], 128):
        x, tail = np.r_[x, block], np.r_[tail, risk.sf(block)]
        if not tail[-1] > _FAR:
            break
    sizes = applied(func, x)
    usable = (tail > (_FAR if tail[-1] else 1e-10)) & (sizes > 0) & (sizes < 1e250)
    x, tail, sizes = x[usable][-3:], tail[usable][-3:], sizes[usable][-3:]
    if len(x) < 3:
        return math.inf, 0.0
    index, power = -np.diff(np.log2(tail)), np.diff(np.log2(sizes))
    if not (abs(index[1] - index[0]) < 1e-3 * index[1] and abs(power[1] - power[0]) < 1e-3):
        return math.inf, 0.0
    if power[1] >= index[1] * (1 - 1e-9):
        return x[-1], math.inf
    rest = sizes[-1] * tail[-1] * index[1] / (index[1] - power[1])
    return (x[-1], rest) if power[1] > 0.75 * index[1] else (math.inf, 0.0)
