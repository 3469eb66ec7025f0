"""How far an observed total may lie from its mean by chance."""

from __future__ import annotations

import numpy as np
from scipy import special


def scatter(total: np.ndarray, expected: np.ndarray) -> float:
    """φ in Var(total) = φ · mean: Σ (y − e)² / Σ e over the rows, with e scaled to the total of y.

    It is at least 1 for whole numbers, and NaN if the rows show no scatter at all.
    """
    least = float(np.allclose(total, np.rint(total), rtol=1e-9, atol=0))
    if not (total.any() and expected.any()):
        return least or np.nan
    residual = total - expected * (total.sum() / expected.sum())
    found = max(float(residual @ residual / total.sum()), least)
    return found if found > 1e-20 * total.sum() else np.nan


def bounds(total: np.ndarray, dispersion: float) -> tuple[np.ndarray, np.ndarray]:
    """The 95% interval of each total's mean: Garwood's, for total / φ as a Poisson count.

    >>> [each.round(3) for each in bounds(np.array([0, 10]), 1)]
    [array([0.   , 4.795]), array([ 3.689, 18.39 ])]
    """
    count = total / dispersion
    lower = np.where(count == 0, 0, special.gammaincinv(count, 0.025))
    return lower * dispersion, special.gammaincinv(count + 1, 0.975) * dispersion


def divided(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a / b, which is infinite or NaN where b is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return a / b
