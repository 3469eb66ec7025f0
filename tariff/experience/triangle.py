"""A run-off triangle, from a long table, a wide one, or dated payments."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tariff.errors import DataError, listed
from tariff.experience.checks import codes_of, require, rows_of
from tariff.experience.payments import paid_by_period
from tariff.experience.periods import are_years
from tariff.experience.shape import (
    doubt_corner,
    doubt_reading,
    order_of,
    pattern_of,
    require_ages,
    require_even,
    require_triangle,
    typed,
)
from tariff.portfolio.frames import column, measure, require_columns, row_unit

_MOST_CELLS = 4_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Triangle:
    """Amounts by origin and development, NaN in the future. Make one with a `from_` method."""

    cumulative: pd.DataFrame

    @classmethod
    def from_long(
        cls, table: Any, *, origin: str, development: str, values: str, cumulative: bool = True
    ) -> Triangle:
        """From a row per cell. `development` is an age, or the calendar year of the value."""
        frame = rows_of(table)
        if len({origin, development, values}) < 3:
            raise DataError("The origin, the development and the values must be three columns.")
        i, origins = _labels(frame, column(frame, origin), repr(origin))
        j, ages = _labels(frame, column(frame, development), repr(development))
        repeated = pd.DataFrame({"i": i, "j": j}).duplicated(keep=False).to_numpy()
        problem = f"the same {origin!r} and {development!r} as another"
        require(frame, repeated, problem, "the repeated cells, or sum them")
        amounts = _amounts(frame, values)
        rows = np.arange(len(frame))
        triangle = cls._of(frame, rows, (i, origins), (j, ages), amounts, cumulative)
        doubt_corner(triangle.cumulative)
        return triangle

    @classmethod
    def from_wide(
        cls, table: Any, *, origin: str | None = None, cumulative: bool = True
    ) -> Triangle:
        """From a row per origin and a column per development, as in a spreadsheet.

        The origins are in the column `origin`; by default in the first column if its name is
        unlike the next or it counts years, and otherwise in the index.
        """
        if isinstance(table, list | tuple | np.ndarray):
            table = pd.DataFrame([dict(enumerate(np.atleast_1d(row))) for row in table])
        frame = rows_of(table)
        names = list(frame.columns)
        require_columns([*names, *filter(None, [origin])], names)
        has_origins = frame.index.name not in (None, "line")
        if origin is None and not has_origins and _starts_with_origins(frame):
            origin = names[0]
        names = [name for name in names if name != origin]
        kinds = pd.Series(list(map(pattern_of, names)), names, dtype=object)
        if not names or len(strays := kinds.index[kinds != kinds.mode()[0]]):
            raise DataError(
                "A wide triangle has the origins and a numbered column per development, and no "
                f"other; this has {listed(map(repr, strays if names else frame.columns))}. Remove "
                "the others or, if each row is one cell, name its origin, development and values."
            )
        labels = frame.index.to_series() if origin is None else frame[origin]
        if origin is None and row_unit(frame) == "line":
            labels = pd.Series(np.arange(len(frame)) + 1)
        i, origins = _labels(frame, labels, "origin")
        require(frame, np.bincount(i)[i] > 1, "the same origin as another", "the origins")
        rows, j = (each.ravel() for each in np.indices((len(frame), len(names))))
        amounts = np.column_stack([_amounts(frame, name) for name in names]).ravel()
        ages = typed(pd.Index(names))
        return cls._of(frame, rows, (i[rows], origins), (j, ages), amounts, cumulative)

    @classmethod
    def from_payments(
        cls,
        payments: Any,
        *,
        occurred: str,
        paid: str,
        amount: str | None = None,
        period: str = "year",
        until: Any = None,
    ) -> Triangle:
        """From a row per payment, by "year", "quarter" or "month"; development 1 is the origin's.

        `until` is the last day of the last period. Without `amount` the rows are counted, which
        with dates of report as `paid` gives a triangle of claim numbers.
        """
        increments = paid_by_period(rows_of(payments), occurred, paid, amount, period, until)
        return cls(increments.cumsum(axis=1))

    @property
    def incremental(self) -> pd.DataFrame:
        return self.cumulative - self.cumulative.shift(axis=1, fill_value=0)

    @property
    def latest(self) -> pd.Series:
        """Each origin's cumulative amount on the latest diagonal."""
        return self.cumulative.ffill(axis=1).iloc[:, -1].rename("latest")

    def __repr__(self) -> str:
        return self.cumulative.to_string(na_rep="", max_rows=40, max_cols=20)

    @classmethod
    def _of(
        cls,
        frame: pd.DataFrame,
        rows: np.ndarray,
        by_origin: tuple[np.ndarray, pd.Index],
        by_age: tuple[np.ndarray, pd.Index],
        amounts: np.ndarray,
        cumulative: bool,
    ) -> Triangle:
        (i, origins), (j, ages), known = by_origin, by_age, ~np.isnan(amounts)
        if not known.any() or len(origins) * len(ages) > _MOST_CELLS:
            raise DataError(
                f"{known.sum():,} values in {len(origins):,} origins and {len(ages):,} "
                "developments make no triangle. Check which columns are which."
            )
        if _are_calendar_years(origins, ages, i[known], j[known]):
            age = ages.to_numpy()[j] - origins.to_numpy()[i] + 1
            rows, i, amounts, known = (each[age > 0] for each in (rows, i, amounts, known))
            j, ages = pd.factorize(pd.Index(age[age > 0]))
        values, source = (np.full((len(origins), len(ages)), blank) for blank in (np.nan, -1))
        values[i, j], source[i, j] = amounts, rows
        down = order_of(origins, np.bincount(i, known, len(origins)))
        across = order_of(ages, np.bincount(j, known, len(ages)))
        cells = pd.DataFrame(values, origins.rename("origin"), ages.rename("development"))
        cells = cells.iloc[down, across]
        require_ages(cells)
        require_even(cells.index, "origin")
        require_even(cells.columns, "development")
        require_triangle(cells, frame, source[np.ix_(down, across)])
        doubt_reading(cells.to_numpy(), cumulative)
        return cls(cells if cumulative else cells.cumsum(axis=1))


def as_triangle(
    table: Any, origin: str | None, development: str | None, values: str | None, cumulative: bool
) -> Triangle:
    """A triangle as it is, a long table if its three columns are named, or else a wide one."""
    if isinstance(table, Triangle):
        return table
    if development is None and values is None:
        return Triangle.from_wide(table, origin=origin, cumulative=cumulative)
    if origin is None or development is None or values is None:
        raise DataError("For a table with a row per cell, name origin, development and values.")
    return Triangle.from_long(
        table, origin=origin, development=development, values=values, cumulative=cumulative
    )


def _starts_with_origins(frame: pd.DataFrame) -> bool:
    if len(set(map(pattern_of, frame.columns[:2]))) > 1:
        return True
    first = frame.iloc[:, 0]
    return len(first) > 2 and are_years(first) and set(np.diff(np.sort(first.astype(float)))) == {1}


def _labels(frame: pd.DataFrame, values: pd.Series, name: str) -> tuple[np.ndarray, pd.Index]:
    codes, labels = codes_of(values)
    require(frame, codes < 0, f"no {name}", "the labels")
    is_number = np.isfinite(np.asarray(pd.to_numeric(labels.astype(str), errors="coerce"), float))
    if is_number.mean() > 0.5:
        require(frame, ~is_number[codes], f"no number as its {name}, unlike the rest", "the labels")
    return codes, typed(labels)


def _amounts(frame: pd.DataFrame, name: str) -> np.ndarray:
    amounts = measure(frame, name, name)
    require(frame, np.isinf(amounts), f"something other than a number in {name!r}", "the values")
    return amounts


def _are_calendar_years(origins: pd.Index, ages: pd.Index, i: np.ndarray, j: np.ndarray) -> bool:
    """Whether developments are counted as the origins are: none precedes its origin."""
    if origins.dtype.kind != "i" or ages.dtype.kind != "i" or len(origins) < 2:
        return False
    is_year = origins.min() == ages.min() and ages.max() <= 9999 and np.ptp(ages) < 2 * len(ages)
    return bool(is_year and origins.isin(ages).all() and (ages[j] >= origins[i]).all())
