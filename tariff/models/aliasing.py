"""Levels that say the same as others: which of them yield, and what they repeat."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tariff.models.design import Design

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
    # A monotone factor yields last, since holding one of its levels would bind the others too.
    pairs = zip(design.factors, design.columns, strict=True)
    ordered = sorted(pairs, key=lambda pair: not getattr(pair[0], "sign", 0))
    for column in np.r_[tuple(columns for _, columns in ordered)][::-1]:
        touched = np.abs(basis[:, column]) > _ROUNDING
        if (touched & waiting).any():
            row = int(np.argmax(np.abs(basis[:, column]) * waiting))
            basis[row] /= basis[row, column]
            touched[row] = waiting[row] = False
            basis[touched] -= np.outer(basis[touched, column], basis[row])
            pivots.append((int(column), row))
    return [Alias(column, basis[row]) for column, row in reversed(pivots)]


def standing_out(direction: np.ndarray, least: float = _ROUNDING) -> np.ndarray:
    """The levels of one factor that a direction moves against the others.

    Moving all levels but the base is the same as moving the base alone, which reads better.
    """
    if len(direction) <= 1:
        return np.abs(direction) > least
    against_base = np.abs(direction) > least
    against_most = np.abs(direction - np.median(direction)) > least
    return against_most if against_most.sum() < against_base.sum() else against_base
