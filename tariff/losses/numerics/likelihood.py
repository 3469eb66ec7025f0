"""The maximum of a likelihood, for many samples or starting points at once.

SciPy's optimisers take one problem at a time, and a p-value needs hundreds. This is Newton's
method with its differences taken along the axes of the last curvature, so that it keeps its
digits in a narrow ridge, and can tell a maximum from a ridge that rises for ever.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

# The log-likelihood per observation of the given problems, each at its row of coordinates.
Objective = Callable[[np.ndarray, np.ndarray], np.ndarray]

_STEP = 2e-3
_LONGEST_MOVE = 2.0
# Below this curvature a billion observations would not fix a parameter to a tenth.
_FLAT = 1e-7


class Peaks(NamedTuple):
    """A row for each problem. `covariance` is that of one observation."""

    z: np.ndarray
    height: np.ndarray
    covariance: np.ndarray
    reached: np.ndarray

    def best(self) -> int:
        """The highest, where a true maximum wins a tie with a point on a ridge."""
        return int(np.argmax(self.height + 1e-9 * self.reached))


def climb(objective: Objective, starts: np.ndarray, precise: bool = True) -> Peaks:
    """The coordinates are such that a move of 1 is a large one, as in a logarithm."""

    def f(rows: np.ndarray, z: np.ndarray) -> np.ndarray:
        value = objective(rows, z)
        return np.where(np.isfinite(value), value, -np.inf)

    count, size = starts.shape
    z, axes = starts.astype(float), np.tile(np.eye(size), (count, 1, 1))
    covariance, reached = np.full(axes.shape, np.nan), np.zeros(count, dtype=bool)
    with np.errstate(all="ignore"):
        height = f(np.arange(count), z)
        rows = np.flatnonzero(height > -np.inf)
        for iteration in range(200 if precise else 25):
            if not len(rows):
                break
            slope, bend = _derivatives(f, rows, z[rows], height[rows], axes[rows], precise)
            curvature, directions = np.linalg.eigh(bend)
            floor = np.maximum(abs(curvature), _FLAT / 100)
            slope = np.einsum("nij,ni->nj", directions, slope)
            move = np.einsum("nij,nj->ni", directions, slope / floor)
            promise, length = (slope**2 / floor).sum(axis=1) / 2, abs(move).max(axis=1)
            flat = curvature[:, 0] < _FLAT
            reached[rows] = ~flat & (promise < 1e-11) & (length < 1e-3)
            covariance[rows] = (directions / floor[:, None]) @ directions.transpose(0, 2, 1)
            axes[rows] = directions / np.sqrt(np.maximum(floor, 1))[:, None]
            move /= np.maximum(length / _LONGEST_MOVE, 1)[:, None]
            moved = _search(f, rows, z, height, move, reached[rows])
            done = (reached[rows] | (flat & (promise < _FLAT / 10))) & (iteration > 0)
            rows = rows[moved & ~(done if precise else promise < 1e-6)]
    return Peaks(z, height, covariance, reached)


def _derivatives(
    f: Objective,
    rows: np.ndarray,
    z: np.ndarray,
    centre: np.ndarray,
    axes: np.ndarray,
    precise: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and minus the Hessian; nil where a neighbour has no likelihood."""

    def differences(step: np.ndarray) -> np.ndarray:
        up, down = f(rows, z + step), f(rows, z - step)
        return np.array([(up - down) / 2, 2 * centre - up - down])

    steps, size = _STEP * axes, z.shape[1]
    slope, bend = np.empty(z.shape), np.empty(axes.shape)
    for i in range(size):
        slope[:, i], bend[:, i, i] = differences(steps[:, :, i])
        if precise:
            slope[:, i] = (8 * slope[:, i] - differences(2 * steps[:, :, i])[0]) / 6
    for i, j in combinations(range(size), 2):
        both = differences(steps[:, :, i] + steps[:, :, j])[1]
        bend[:, i, j] = bend[:, j, i] = (both - bend[:, i, i] - bend[:, j, j]) / 2
    lost = ~(np.isfinite(bend).all(axis=(1, 2)) & np.isfinite(slope).all(axis=1))
    slope[lost], bend[lost] = 0, 0
    inverse = np.linalg.inv(steps)
    return np.einsum("ni,nij->nj", slope, inverse), inverse.transpose(0, 2, 1) @ bend @ inverse


def _search(
    f: Objective,
    rows: np.ndarray,
    z: np.ndarray,
    height: np.ndarray,
    move: np.ndarray,
    last: np.ndarray,
) -> np.ndarray:
    """Halve each move until it gains, and make it. A `last` move gains too little to be seen."""
    waiting = np.ones(len(rows), dtype=bool)
    for halvings in range(30):
        trying = rows[waiting]
        trial = z[trying] + move[waiting] / 2**halvings
        value = f(trying, trial)
        gains = value > height[trying] - 1e-11 * last[waiting]
        z[trying[gains]], height[trying[gains]] = trial[gains], value[gains]
        waiting[waiting] = ~gains
        if not waiting.any():
            break
    return ~waiting


def propagated(
    function: Callable[[np.ndarray], np.ndarray], z: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """The covariance of function(z), by the delta method."""
    steps = 1e-5 * np.eye(len(z))
    slopes = np.array([function(z + step) - function(z - step) for step in steps]) / 2e-5
    return slopes.T @ covariance @ slopes
