"""A line's loss at many normal scores, without inverting its law for each."""

from __future__ import annotations

import math
import warnings

import numpy as np
from scipy import interpolate, special

from tariff.losses.distribution import Distribution

# The score of a probability of 1e-28, and of 1e-9, to which every law can be inverted.
FARTHEST, _USUAL = 11.0, 6.0
_TOLERANCE = 1e-7


class Quantiles:
    """F⁻¹(Φ(z)): interpolated where a table of half the density agrees, and elsewhere exact."""

    def __init__(self, line: Distribution) -> None:
        self.line = line
        lowest = -_USUAL if math.isfinite(line.support()[0]) else -FARTHEST
        scores = np.linspace(lowest, FARTHEST, 2**12 + 1)
        amounts = self._exact(scores)
        # Some of SciPy's laws have no quantiles beyond 1 − 1e-16.
        known = np.abs(amounts) < 1e250
        scores, amounts = scores[known], np.maximum.accumulate(amounts[known])
        self._scores, self._amounts = scores, amounts
        # The highest score that the table holds, and a loss that the line is seldom below.
        self.reach, self.floor = float(scores[-1]), float(amounts[scores > -_USUAL][0])
        self._curve = interpolate.Akima1DInterpolator(scores, amounts)
        coarse = interpolate.Akima1DInterpolator(scores[::2], amounts[::2])(scores)
        scale = np.abs(amounts) + np.ptp(amounts[np.abs(scores) < 3]) / 10
        miss = ~(np.abs(coarse - amounts) <= 8 * _TOLERANCE * scale)
        self._rough = np.convolve(miss, np.ones(4))[2:-2] > 0

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        scores = np.clip(scores, *self._scores[[0, -1]])
        cell = np.maximum(self._scores.searchsorted(scores) - 1, 0)
        low, high = self._amounts[cell], self._amounts[cell + 1]
        amounts, rough = self._curve(scores), self._rough[cell] & (low < high)
        amounts[rough] = self._exact(scores[rough])
        return np.fmin(np.fmax(amounts, low), high)

    def _exact(self, scores: np.ndarray) -> np.ndarray:
        amounts, usual = np.empty(len(scores)), np.abs(scores) < _USUAL - 1
        amounts[usual] = _at_scores(self.line, scores[usual])
        # A law's doubts about its farthest quantiles do not bear on the total's figures.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            amounts[~usual] = _at_scores(self.line, scores[~usual])
        return amounts


def _at_scores(line: Distribution, scores: np.ndarray) -> np.ndarray:
    amounts, upper = np.empty(len(scores)), scores > 0
    for side, quantile in ((upper, line.isf), (~upper, line.ppf)):
        if side.any():
            amounts[side] = quantile(special.ndtr(-np.abs(scores[side])))
    return amounts
