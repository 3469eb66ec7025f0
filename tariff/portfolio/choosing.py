"""From the `factors` argument to terms, and the refusal of columns that cannot be factors."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tariff.errors import DataError, DataWarning, listed, warn
from tariff.factors import Coded, Levels, Term
from tariff.factors.labels import near_twins
from tariff.portfolio.outcomes import Outcomes

MOST_LEVELS = 100_000
_MANY_WHOLE_NUMBERS = 100
# Up to this many levels, even one level per row is a small table of classes and no identifier.
_SURELY_FEW_LEVELS = 50
_MANY_THIN_LEVELS = 500

# A term, or the bare name of a column, which the data will turn into one.
Factor = Term | str


def column_of(factor: Factor) -> str:
    return factor if isinstance(factor, str) else factor.column


def choose_factors(factors: Any, columns: Sequence[str], outcomes: Outcomes) -> list[Factor]:
    """The `factors` argument as a list, with `None` standing for every column."""
    named = {source: role for role, source in outcomes.sources.items() if isinstance(source, str)}
    if factors is None:
        if named:
            raise DataError(
                f"X holds {listed(map(repr, named))}, so not every column of it is a factor. "
                "List the factors, as in PoissonGLM(['region', 'fuel'])."
            )
        return list(columns)
    if isinstance(factors, str | Term) or not isinstance(factors, Iterable):
        raise DataError(f"factors must be a list of column names and terms, such as [{factors!r}].")
    chosen: list[Factor] = [f if isinstance(f, Term) else Levels(f).column for f in factors]
    for column in map(column_of, chosen):
        if column in named:
            raise refuse_outcome(column, named[column])
    return chosen


def refuse_outcome(column: str, role: str) -> DataError:
    return DataError(
        f"Column {column!r} equals the model's {role}, so it cannot also be a factor. "
        "Leave it out of the factors."
    )


def refuse_repeats(terms: Sequence[Term]) -> None:
    for term in terms:
        if terms.count(term) > 1:
            raise DataError(f"The factor {term.column!r} is given twice. Give it once.")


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
