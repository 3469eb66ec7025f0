"""Levels that were probably not meant as such: a policy number, a quantity, a misspelling."""

from __future__ import annotations

import numpy as np

from tariff.errors import DataError, DataWarning, listed, warn
from tariff.factors import Coded, Levels
from tariff.factors.labels import near_twins

MOST_LEVELS = 100_000
_MANY_WHOLE_NUMBERS = 100
# Up to this many levels, even one level per row is a small table of classes and no identifier.
_SURELY_FEW_LEVELS = 50
_MANY_THIN_LEVELS = 500


def may_be_identifier(levels: int, rows: int) -> bool:
    """Whether a column with at most this many levels needs to have them counted."""
    return levels > min(max(_SURELY_FEW_LEVELS, rows / 2), MOST_LEVELS)


def refuse_identifier(column: str, levels: int, rows: int, *, alone: bool) -> None:
    """Refuse a column with so many levels that it names policies rather than classes."""
    if (
        levels > MOST_LEVELS
        or (levels > _MANY_THIN_LEVELS and levels > rows / 2)
        or (levels > _SURELY_FEW_LEVELS and levels == rows and not alone)
    ):
        raise DataError(
            f"Column {column!r} has {levels:,} levels on {rows:,} rows, like a policy number. "
            "Leave it out of the factors or, if it is a quantity, put it in bands."
        )


def review_levels(factor: Coded, *, bare_numbers: bool) -> None:
    """Warn of levels that the user probably did not mean."""
    if not isinstance(factor.term, Levels):
        return
    column = factor.term.column
    if bare_numbers and len(factor.levels) > _MANY_WHOLE_NUMBERS:
        warn(
            f"Column {column!r} holds {len(factor.levels):,} different whole numbers, and each is "
            f"rated as a level. If it is a quantity, use Bands({column!r}, edges); "
            f"if it is a code, say so with Levels({column!r}).",
            DataWarning,
        )
    if twins := near_twins(np.asarray(factor.levels).tolist()):
        warn(
            f"Column {column!r} has levels that differ only by case or spaces: "
            f"{listed(' / '.join(map(repr, group)) for group in twins)}. They are rated apart; "
            "if they mean the same, spell them the same.",
            DataWarning,
        )
