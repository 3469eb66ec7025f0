"""Levels that say the same as others: which of them yield, and what they repeat."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tariff.models.design import Design
from tariff.models.shapes import Sloped
from tariff.portfolio.cells import Cells

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Alias:
    """`column` yields, because moving along `direction` changes no cell's rate."""

    column: int
    direction: np.ndarray


def is_determined(design: Design, free: np.ndarray) -> bool:
    """Whether the free columns are independent on the design's cells."""
    hessian = design.hessian(None).restricted(free)
    return bool(hessian.diagonal.all()) and not len(hessian.null_space())


def find_aliases(design: Design, free: np.ndarray) -> list[Alias]:
    """The free columns that earlier ones determine, in the order of the factors."""
    null_space = design.hessian(None).restricted(free).null_space()
    if not len(null_space):
        return []
    basis = np.zeros((len(null_space), design.width))
    basis[:, free] = null_space / np.abs(null_space).max(axis=1, keepdims=True)
    waiting = np.ones(len(basis), bool)
    pivots = []
    # Elimination from the last column backwards leaves each vector its own latest column.
    for column in np.r_[tuple(design.columns)][::-1]:
        touched = np.abs(basis[:, column]) > _ROUNDING
        if (touched & waiting).any():
            row = int(np.argmax(np.abs(basis[:, column]) * waiting))
            basis[row] /= basis[row, column]
            touched[row] = waiting[row] = False
            basis[touched] -= np.outer(basis[touched, column], basis[row])
            pivots.append((int(column), row))
    return [Alias(column, basis[row]) for column, row in reversed(pivots)]


def with_mean_slopes(
    design: Design, cells: Cells, beta: np.ndarray, aliases: Sequence[Alias]
) -> np.ndarray:
    """Of the solutions that fit alike, the one whose slopes by level vary least.

    A level with one value, or none, says nothing of its slope. Held at 0 it would have that of the
    base level, and a price that depends on the choice of base.
    """
    for factor, columns in zip(design.factors, design.columns, strict=True):
        side = next((each for each in getattr(factor, "sides", ()) if not each.is_curve), None)
        own = [alias.direction for alias in aliases if columns.start <= alias.column < columns.stop]
        if not (own and side and isinstance(factor, Sloped)):
            continue
        volume = np.bincount(factor.groups.take(factor.codes), cells.volume, len(side.levels))
        # A trace of weight draws a level without volume to the mean, and leaves the mean alone.
        weights = np.maximum(volume / volume.sum(), 1e-12)
        scale = design.scale[columns.start - 1 : columns.stop - 1]
        slopes = np.zeros((len(volume), len(own) + 1))
        slopes[~side.held] = (np.array([beta, *own])[:, columns] / scale).T
        slopes = (slopes - weights @ slopes) * np.sqrt(weights)[:, None]
        norms = np.linalg.norm(slopes[:, 1:], axis=0)
        beta = beta - np.linalg.lstsq(slopes[:, 1:] / norms, slopes[:, 0])[0] / norms @ own
    return beta


def standing_out(direction: np.ndarray, least: float = _ROUNDING) -> np.ndarray:
    """The levels of one factor that a direction moves against the others.

    Moving all levels but the base is the same as moving the base alone, which reads better.
    """
    if len(direction) <= 1:
        return np.abs(direction) > least
    against_base = np.abs(direction) > least
    against_most = np.abs(direction - np.median(direction)) > least
    return against_most if against_most.sum() < against_base.sum() else against_base
