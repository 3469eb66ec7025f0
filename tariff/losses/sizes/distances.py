"""How far claims lie from a fitted law: Kolmogorov–Smirnov, Anderson–Darling and χ².

Each claim is given as its hazard h = −log P(X > x | X > its deductible), which is a standard
exponential under the law whatever the terms, and keeps its digits in both tails.
"""

from __future__ import annotations

import numpy as np

STATISTICS = ("ks", "anderson_darling", "chi_square")


def classes_for(claims: int) -> int:
    """Moore's 2 n^0.4, with five claims expected in each, and at most 50."""
    return int(np.clip(min(2 * claims**0.4, claims / 5), 2, 50))


def product_limit(hazards: np.ndarray, censored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The hazards in order, and Kaplan and Meier's estimate of the share beyond each."""
    order = np.lexsort((censored, hazards))
    deaths = ~np.take_along_axis(censored, order, -1)
    beyond = np.cumprod(1 - deaths / np.arange(hazards.shape[-1], 0, -1), axis=-1)
    return np.take_along_axis(hazards, order, -1), beyond


def distances(
    hazards: np.ndarray, at_limits: np.ndarray, censored: np.ndarray, classes: int
) -> np.ndarray:
    """The three statistics, each for every row."""
    n = hazards.shape[1]
    h, after = product_limit(hazards, censored)
    before = np.c_[np.ones(len(h)), after[:, :-1]]
    ks = np.maximum(abs(np.exp(-h) - after), abs(np.exp(-h) - before)).max(axis=1)

    # n ∫ (Fₙ − F)² / (F (1 − F)) dF, step by step. A claim exactly at the least possible amount
    # would make it infinite, so it counts as half way to the first of n steps.
    h = np.sort(np.where(h > 0, h, 0.5 / n), axis=1)
    log_cdf = np.log(-np.expm1(-h))
    total = (before**2 * np.diff(h, prepend=0)).sum(axis=1)
    total += ((1 - after[:, :-1]) ** 2 * np.diff(log_cdf)).sum(axis=1)
    total += np.where(after[:, -1] > 0, np.expm1(-h[:, -1]), -log_cdf[:, -1] - 1)
    return np.array([ks, n * total, _chi_square(hazards, at_limits, censored, classes)])


def _chi_square(
    hazards: np.ndarray, at_limits: np.ndarray, censored: np.ndarray, classes: int
) -> np.ndarray:
    """On classes of equal probability under the highest limit, and one for the censored claims."""
    rows, n = hazards.shape
    reach = -np.expm1(-np.atleast_2d(at_limits))
    width = reach.max(axis=1, keepdims=True) / classes
    position = np.minimum(np.nan_to_num(-np.expm1(-hazards) / width), classes - 1).astype(int)
    position = np.where(censored, classes, position) + (classes + 1) * np.arange(rows)[:, None]
    observed = np.bincount(position.ravel(), minlength=rows * (classes + 1)).reshape(rows, -1)
    shares = [np.clip(reach - j * width, 0, width).mean(axis=1) for j in range(classes)]
    expected = n * np.transpose([*shares, 1 - reach.mean(axis=1)])
    return np.where(observed == expected, 0, (observed - expected) ** 2 / expected).sum(axis=1)
