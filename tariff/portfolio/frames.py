"""What a user passes as `X` and beside it, as a DataFrame and arrays of the same length."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tariff.errors import DataError, nearest
from tariff.factors.columns import numbers

# An array-like, or the name of a column of `X`.
Source = Any


def is_named(table: Any) -> bool:
    """Whether the columns of a table have names."""
    return _is_dictionary(table) or hasattr(table, "columns")


def as_frame(table: Any) -> pd.DataFrame:
    """A DataFrame whose column names are text. Those of a plain array are x0, x1 and so on."""
    if isinstance(table, pd.DataFrame):
        return table if table.columns.inferred_type == "string" else table.rename(columns=str)
    if _is_dictionary(table):
        is_one_row = all(np.ndim(value) == 0 for value in table.values())
        return as_frame(pd.DataFrame([table] if is_one_row else table))
    from sklearn.utils import check_array

    values = check_array(table, dtype=None, ensure_all_finite=False, input_name="X")
    return pd.DataFrame(values, copy=False).add_prefix("x")


def require_columns(wanted: Iterable[str], names: Iterable[str]) -> None:
    """Refuse a name that is not that of exactly one column."""
    names = list(names)
    for name in wanted:
        if name not in names:
            raise DataError(f"There is no column {name!r}. {nearest(name, names)}")
        if names.count(name) > 1:
            raise DataError(f"{names.count(name)} columns are named {name!r}. Rename all but one.")


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    require_columns([name], frame.columns)
    return frame[name]


def measure(frame: pd.DataFrame, source: Source, role: str) -> np.ndarray:
    """One float per row, matched by position, from a column's name or an array-like."""
    if isinstance(source, str):
        source = column(frame, source)
    elif not isinstance(source, pd.Series):
        values = np.asarray(source)
        if values.ndim == 0:
            values = np.full(len(frame), values)
        if values.shape[1:] == (1,):
            from sklearn.utils import column_or_1d

            values = column_or_1d(values, warn=role == "y")
        if values.ndim != 1:
            raise DataError(
                f"{role} must hold one number per row, but its shape is {values.shape}."
            )
        source = pd.Series(values, name=role, copy=False)
    if len(source) != len(frame):
        raise DataError(
            f"{role} has {len(source):,} values, but X has {len(frame):,} rows. Give one per row."
        )
    return numbers(source).astype(float, copy=False)


def row_unit(frame: pd.DataFrame) -> str:
    """What messages call a row: `read_table(line_numbers=True)` indexes rows by their lines."""
    return "line" if frame.index.name == "line" else "row"


def _is_dictionary(table: Any) -> bool:
    # One of SciPy's sparse matrices is a mapping too.
    return isinstance(table, Mapping) and not hasattr(table, "shape")
