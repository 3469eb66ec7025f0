"""The law of a total of claims on a grid, by the fast Fourier transform."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft, special

from tariff.losses.aggregate.count import Count

# Probabilities below this are not computed.
FLOOR = 1e-30
# The transform's period is this many times the grid.
_PERIOD = 4
# Tilts over the length of the grid: those below zero damp, those above lift the far tail.
_TILTS = np.r_[-8, -6.5, -5, -3.5, -2, -1, np.geomspace(0.5, 500, 28)]
_NOISE = 1e-16
_ACCURATE = 1e-13


def fourier_tail(
    count: Count, claim: np.ndarray, shift: int, wanted: tuple[float, float]
) -> np.ndarray:
    """P(S > shift + j) from `claim`, which is P(X > j). S is never below `shift`.

    Only the survival functions are transformed, so P(S = 0) is never formed and may underflow.
    A claim beyond the grid counts as just beyond it, which changes no probability on the grid.
    The result is at its best between the two fractions of the grid that are `wanted`.
    """
    cells = len(claim)
    claim = claim[: max(int(np.searchsorted(-claim, 0.0)), 1)]
    tilt, length = _best_tilt(count, claim, shift, cells, wanted), _PERIOD * cells
    length = fft.next_fast_len(length, real=True)
    log_z = tilt - 2j * np.pi * fft.rfftfreq(length)
    gap = -special.expm1(log_z)
    with np.errstate(all="ignore"):
        u = gap * fft.rfft(claim * np.exp(tilt * np.arange(len(claim))), length)
        exponent = count.log_generating(u) - shift * log_z
        # A binomial's generating function has zeros, where the logarithm is not a number.
        transform = np.where(exponent.real > -700, -special.expm1(exponent), 1) / gap
        tilted = count.weight * fft.irfft(transform, length)
        above_noise = tilted[:cells] > 8 * _NOISE * np.abs(tilted).max()
        tail = np.where(above_noise, tilted[:cells] * np.exp(-tilt * np.arange(cells)), 0.0)
    return np.minimum(tail, count.any_of(claim[0]))


def _best_tilt(
    count: Count, claim: np.ndarray, shift: int, cells: int, wanted: tuple[float, float]
) -> float:
    """The θ for which exp(θj) · P(S > j) has the least error where it is wanted.

    A larger θ lifts the tail above the rounding of the body, but wraps more of what lies beyond
    the period onto the grid. Chernoff's bound measures both against the tail itself.
    """
    tilts = _TILTS / cells
    with np.errstate(all="ignore"):
        # exp(θj) is a product over j's block and its place in the block, which saves most of them.
        block = math.isqrt(len(claim))
        rows = np.r_[claim, np.zeros(-len(claim) % block)].reshape(-1, block)
        within = rows @ np.exp(np.outer(np.arange(block), tilts))
        starts = np.exp(np.outer(block * np.arange(len(rows)), tilts))
        u = -np.expm1(tilts) * (starts * within).sum(axis=0)
        exponent = np.nan_to_num(count.log_generating(u), nan=np.inf) - shift * tilts
        log_sum = np.maximum(exponent, 0) + np.log(
            np.abs(np.expm1(-np.abs(exponent)) / np.expm1(tilts) * count.weight)
        )
        log_sum = np.where(1 + count.beta * u > 0, log_sum, np.inf)[:, None]
        tilts, j = tilts[:, None], np.linspace(*wanted, 9) * cells

        def bound(j: np.ndarray) -> np.ndarray:
            weights = np.log(np.expm1(-np.abs(tilts) * (j + 1)) / -np.abs(np.expm1(tilts)))
            return (log_sum - weights - np.maximum(tilts, 0) * (j + 1)).min(axis=0)

        noise = np.log(_NOISE / np.sqrt(cells)) + log_sum - tilts * j
        wrapped = tilts * _PERIOD * cells + bound(j + _PERIOD * cells)
        start = np.log(count.any_of(claim[0]))
        tail = np.clip(bound(j) - start, np.log(FLOOR), 0)
        errors = np.nan_to_num(np.logaddexp(noise, wrapped) - start, nan=np.inf)
        overall = (errors - 0.75 * tail).max(axis=1)
        likely = (errors - 0.75 * np.maximum(tail, tail[0] - 14)).max(axis=1)
    # The likely totals come first: the rarest, or those beyond the largest, must not spoil them.
    overall[likely > max(likely.min() + 1, math.log(_ACCURATE))] = np.inf
    return float(tilts[overall.argmin(), 0])
