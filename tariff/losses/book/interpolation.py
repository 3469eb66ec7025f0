"""A smooth function at a hundred thousand points, for the price of a few hundred."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

_NODES = 16
_POINTS = chebyshev.chebpts1(_NODES)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, _NODES - 1))
_TOLERANCE = 1e-10


def evaluate(f: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """f(x), to an absolute 1e-10.

    Ranges of x are halved until a Chebyshev series has converged on each, or so few points are
    left in it that `f` is called on them. So a kink costs time, never accuracy.
    """
    points, position = np.unique(x, return_inverse=True)
    values = np.empty(len(points))
    ranges = [slice(0, len(points))] if len(points) else []
    while ranges:
        direct = [each.stop - each.start <= 2 * _NODES for each in ranges]
        asked = [
            points[each] if few else np.interp(_POINTS, [-1, 1], points[each][[0, -1]])
            for each, few in zip(ranges, direct, strict=True)
        ]
        answers = np.split(f(np.concatenate(asked)), np.cumsum([len(each) for each in asked])[:-1])
        halves = []
        for each, few, answer in zip(ranges, direct, answers, strict=True):
            ends = points[each][[0, -1]]
            if few:
                values[each] = answer
            elif np.abs((series := _TO_COEFFICIENTS @ answer)[-3:]).max() < _TOLERANCE:
                values[each] = chebyshev.chebval(np.interp(points[each], ends, [-1, 1]), series)
            else:
                middle = int(
                    np.clip(points.searchsorted(ends.mean()), each.start + 1, each.stop - 1)
                )
                halves += [slice(each.start, middle), slice(middle, each.stop)]
        ranges = halves
    return values[position]


def lagrange_weights(x: np.ndarray, width: float) -> tuple[np.ndarray, sparse.csr_array]:
    """Nodes and a matrix W with g(x) ≈ W @ g(nodes), for any g that is smooth over `width`."""
    points, position = np.unique(x, return_inverse=True)
    bins, which = np.unique(np.floor(points / width), return_inverse=True)
    rows = np.arange(len(x) + 1)
    if len(points) <= _NODES * len(bins):
        return points, sparse.csr_array((np.ones(len(x)), position, rows), (len(x), len(points)))
    which = which[position]
    weights = chebyshev.chebvander(2 * (x / width - bins[which]) - 1, _NODES - 1) @ _TO_COEFFICIENTS
    columns = which[:, None] * _NODES + np.arange(_NODES)
    nodes = ((bins[:, None] + (_POINTS + 1) / 2) * width).ravel()
    return nodes, sparse.csr_array(
        (weights.ravel(), columns.ravel(), rows * _NODES), (len(x), len(nodes))
    )
