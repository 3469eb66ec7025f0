"""Quantiles for laws that have no formula for them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from tariff.losses.distribution import Distribution, Floats
from tariff.losses.law import Law
from tariff.losses.numerics.drawing import by_inversion

# 1 − 0.07 falls short of 0.93 in floating point, yet a quantile must not jump past an atom.
ROUNDING = 1e-15
_SIGN = np.int64(2**63 - 1)


def reaching(law: Distribution, below: np.ndarray, above: np.ndarray) -> Callable[[Any], Any]:
    """Whether x has P(X ≤ x) ≥ `below`, asked of the smaller side, where the digits are."""
    upper = above < below
    # A level that was given as `below` is known only to the last digit of 1.
    slack = np.where(1 - below == above, ROUNDING / 4 * (above > 1e-9), 0.0) + ROUNDING * above

    def reached(x: np.ndarray) -> np.ndarray:
        result = np.empty(x.shape, dtype=bool)
        result[upper] = law.sf(x[upper]) <= (above + slack)[upper]
        result[~upper] = law.cdf(x[~upper]) >= below[~upper] * (1 - ROUNDING)
        return result

    return reached


def least_integer(reached: Callable[[Any], Any], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The least of the integers from `low` to `high` that is `reached`."""
    while (low < high).any():
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        enough = reached(middle)
        low, high = (
            np.where(enough, low, np.minimum(middle + 1, high)),
            np.where(enough, middle, high),
        )
    return high


def least_float(reached: Callable[[Any], Any], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The same among floats. Halving their ranks lands exactly on an atom, in 64 steps at most."""

    def flip(bits: np.ndarray) -> np.ndarray:
        return np.where(bits < 0, -(bits & _SIGN), bits)

    def value(rank: np.ndarray) -> np.ndarray:
        return np.copysign(abs(rank).view(float), rank)

    ranks = (flip(np.asarray(end, dtype=float).view(np.int64)) for end in (low, high))
    return value(least_integer(lambda rank: reached(value(rank)), *ranks))


class Inverted(Law):
    """A law whose `ppf` and `isf` are one function of the probabilities on both sides."""

    def ppf(self, q: Floats) -> Floats:
        below = np.asarray(q, dtype=float)
        return self._quantiles(below, 1 - below)

    def isf(self, q: Floats) -> Floats:
        above = np.asarray(q, dtype=float)
        return self._quantiles(1 - above, above)

    def rvs(self, size: Any = None, random_state: Any = None) -> Floats:
        return by_inversion(self, size, random_state)

    def _quantiles(self, below: np.ndarray, above: np.ndarray) -> Floats:
        low, high = self.support()
        result = np.select([below == 0, above == 0], [low, high], np.nan)
        if (inside := (below > 0) & (above > 0)).any():
            with np.errstate(over="ignore", divide="ignore"):
                result[inside] = np.clip(self._quantile(below[inside], above[inside]), low, high)
        return result[()]

    @abstractmethod
    def _quantile(self, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        """For flat arrays of positive probabilities that add up to 1."""


def quantile_of(law: Distribution, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """From `ppf` or `isf`, whichever has the digits."""
    far, result = above < 1e-3, np.empty(below.shape)
    far &= 1 - below != above
    if far.any():
        result[far] = law.isf(above[far])
    if not far.all():
        result[~far] = law.ppf(below[~far])
    return result
