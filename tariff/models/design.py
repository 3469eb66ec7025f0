"""The design matrix X of a set of cells, never formed: only Xβ, Xᵀw and XᵀWX are needed.

X has a column for the intercept, one for every level, and one for every curve. Small factors are
joined into one code, so that a single weighted count gives the cross-tables of many pairs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from tariff.errors import DataError, listed
from tariff.factors import Coded, Linear
from tariff.models.hessian import Hessian
from tariff.portfolio.grouping import pack

# The matrix that is factorised leaves out the widest factor; these bound it to under 1 GB.
MOST_PARAMETERS = 5_000
MOST_CROSSED = 50_000_000
_LARGEST_JOINT = 512


@dataclass(frozen=True)
class Joint:
    """Factors that share one code. `indicator[code]` is that code's row of X in `columns`."""

    codes: np.ndarray
    sizes: tuple[int, ...]
    columns: slice
    indicator: np.ndarray | None

    @property
    def size(self) -> int:
        return math.prod(self.sizes)

    def by_code(self, by_level: np.ndarray) -> np.ndarray:
        return by_level if self.indicator is None else self.indicator @ by_level

    def by_level(self, by_code: np.ndarray) -> np.ndarray:
        return by_code if self.indicator is None else self.indicator.T @ by_code

    def count(self, weights: np.ndarray | None) -> np.ndarray:
        return np.bincount(self.codes, weights, self.size)


class Design:
    """`columns[i]` are the columns of factor i. Curves are centred and scaled, in `dense`."""

    def __init__(self, factors: Sequence[Coded], cells: int) -> None:
        self.cells = cells
        self.columns = [slice(0)] * len(factors)
        curves = [i for i, factor in enumerate(factors) if factor.is_curve]
        for column, i in enumerate(curves, start=1):
            self.columns[i] = slice(column, column + 1)
        self.width = 1 + len(curves)
        self.curves = slice(1, self.width)
        self.dense = np.empty((len(curves), cells))
        self.centre, self.scale = {}, {}
        for row, i in zip(self.dense, curves, strict=True):
            self.centre[i], self.scale[i] = _standardise(factors[i], out=row)

        sizes = {i: len(f.levels) for i, f in enumerate(factors) if not f.is_curve}
        largest = int(np.clip(math.sqrt(cells), 16, _LARGEST_JOINT))
        groups = _partition(sizes, largest)
        self.joints = [self._join(factors, members) for members in groups]
        # A factor's own block is diagonal, so the widest is eliminated rather than factorised.
        wide = self.joints[-1].size if groups and len(groups[-1]) == 1 else 0
        self.narrow = self.width - wide
        if self.narrow > MOST_PARAMETERS or self.narrow * self.width > MOST_CROSSED:
            by_size = sorted(sizes, key=sizes.__getitem__, reverse=True)
            widest = listed(f"{factors[i].term.column!r} ({sizes[i]:,})" for i in by_size[:3])
            raise DataError(
                f"The model has {self.width:,} parameters, too many to fit together. The factors "
                f"with most levels are {widest}. Band or group one of them, or leave it out."
            )

    def predictor(self, beta: np.ndarray) -> np.ndarray:
        """Xβ."""
        eta = np.full(self.cells, beta[0])
        for joint in self.joints:
            eta += joint.by_code(beta[joint.columns]).take(joint.codes, mode="clip")
        for row, slope in zip(self.dense, beta[self.curves], strict=True):
            eta += slope * row
        return eta

    def totals(self, weights: np.ndarray) -> np.ndarray:
        """Xᵀw."""
        by_level = [joint.by_level(joint.count(weights)) for joint in self.joints]
        return np.concatenate([[weights.sum()], np.einsum("ij,j", self.dense, weights), *by_level])

    def hessian(self, weights: np.ndarray | None) -> Hessian:
        """XᵀWX, or XᵀX without weights."""
        top = np.zeros((self.narrow, self.width))
        by_code: dict[int, np.ndarray] = {}
        for (i, a), (j, b) in combinations(enumerate(self.joints), 2):
            key = a.codes * b.size
            key += b.codes
            table = np.bincount(key, weights, a.size * b.size).reshape(a.size, b.size)
            table = table.astype(float, copy=False)
            top[a.columns, b.columns] = b.by_level(a.by_level(table).T).T
            if i not in by_code:
                by_code[i] = table.sum(axis=1)
            if j not in by_code:
                by_code[j] = table.sum(axis=0)
        diagonal = np.zeros(0)
        for i, joint in enumerate(self.joints):
            margin = by_code[i] if by_code else joint.count(weights).astype(float)
            top[0, joint.columns] = joint.by_level(margin)
            if joint.columns.start >= self.narrow:
                diagonal = margin
            elif joint.indicator is None:
                top[joint.columns, joint.columns] = np.diag(margin)
            else:
                top[joint.columns, joint.columns] = joint.indicator.T * margin @ joint.indicator
        top[0, 0] = self.cells if weights is None else weights.sum()
        for column, row in enumerate(self.dense, start=1):
            top[column] = self.totals(row if weights is None else row * weights)
            top[0, column] = top[column, 0]
        square = top[:, : self.narrow]
        square[:] = np.triu(square) + np.triu(square, 1).T
        return Hessian(square, top[:, self.narrow :], diagonal)

    def _join(self, factors: Sequence[Coded], members: Sequence[int]) -> Joint:
        start = self.width
        sizes = tuple(len(factors[i].levels) for i in members)
        for i, size in zip(members, sizes, strict=True):
            self.columns[i] = slice(self.width, self.width + size)
            self.width += size
        codes = pack([factors[i].codes for i in members], sizes, self.cells).astype(np.intp)
        indicator = None
        if len(members) > 1:
            digits = np.unravel_index(np.arange(math.prod(sizes)), sizes)
            indicator = np.hstack([np.eye(s)[d] for s, d in zip(sizes, digits, strict=True)])
        return Joint(codes, sizes, slice(start, self.width), indicator)


def _partition(sizes: dict[int, int], largest: int) -> list[list[int]]:
    """Few groups of factors, each of at most `largest` joint codes, the widest factor's last."""
    by_size = sorted(sizes, key=sizes.__getitem__, reverse=True)
    for count in range(1, len(sizes) + 1):
        groups: list[list[int]] = [[] for _ in range(count)]
        codes = [1] * count
        for i in by_size:
            emptiest = codes.index(min(codes))
            groups[emptiest].append(i)
            codes[emptiest] *= sizes[i]
        if all(n <= largest or len(group) == 1 for n, group in zip(codes, groups, strict=True)):
            return [group for group in reversed(groups) if group]
    return []


def _standardise(factor: Coded, out: np.ndarray) -> tuple[float, float]:
    """Write the curve's values with mean 0 and variance 1, so that their unit does not matter."""
    assert isinstance(factor.term, Linear)
    factor.term.scaled(factor.levels).take(factor.codes, out=out)
    if out.min() == out.max():
        centre, out[:] = float(out[0]), 0
        return centre, 1.0
    centre = float(out.mean())
    out -= centre
    scale = float(out.std())
    out /= scale
    return centre, scale
