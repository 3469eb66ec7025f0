"""A pandas column of any dtype, seen as distinct values or as numbers."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api import types

from tariff.errors import DataError

_SAMPLE = 10_000
_REAL_OBJECTS = ("floating", "mixed-integer-float", "decimal")


def small_integers(codes: np.ndarray, size: int) -> np.ndarray:
    """Codes from -1 to `size` in the narrowest type that holds them."""
    return codes.astype(np.min_scalar_type(-size - 1), copy=False)


def distinct(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """A code per row, -1 where the value is missing, and the values that the codes point to.

    Some of the values may not occur: that saves a pass over the rows.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.codes, column.dtype.categories.to_numpy()
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu" and len(column):
        values = column.to_numpy()
        low, high = int(values.min()), int(values.max())
        if high - low < 127:
            codes = np.empty(len(values), np.int8)
            np.subtract(values, low, out=codes, casting="unsafe")
            return codes, low + np.arange(high - low + 1, dtype=values.dtype)
    if getattr(column.dtype, "storage", "") == "pyarrow" and len(column) > _SAMPLE:
        # Looking values up among those of a sample is twice as quick as collecting them.
        known = column.iloc[:: len(column) // _SAMPLE].dropna().unique()
        found = pc.index_in(pa.array(column.array), pa.array(known))
        if not found.null_count:
            return small_integers(found.to_numpy(), len(known)), np.asarray(known)
    try:
        codes, values = pd.factorize(column)
    except TypeError as error:
        raise TypeError(
            f"Each value of column {column.name!r} of the argument must be a string or a number "
            f"({error}). Give each row one plain value."
        ) from None
    return small_integers(codes, len(values)), values.to_numpy()


def holds_numbers(column: pd.Series) -> bool:
    """Whether the dtype itself is numeric."""
    return bool(types.is_numeric_dtype(column.dtype)) and not types.is_complex_dtype(column.dtype)


def numbers(column: pd.Series) -> np.ndarray:
    """The column as numbers: NaN where it is missing, infinite for text that is no number."""
    if holds_numbers(column):
        if isinstance(column.dtype, np.dtype) and column.dtype.kind != "b":
            return column.to_numpy()
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind in "mMc":
        raise DataError(
            f"Column {column.name!r} holds {column.dtype} values, and real numbers are needed. "
            "Add a column of numbers, such as an age in years."
        )
    codes, values = distinct(column)
    real = parsed(values)
    words = np.flatnonzero(np.isnan(real))
    real[words] = np.where(pd.Series(values[words], dtype=str).str.strip() == "", np.nan, np.inf)
    return np.append(real, np.nan)[codes]


def parsed(values: np.ndarray) -> np.ndarray:
    """Distinct values of any type as floats, NaN for what is not a number."""
    is_number = pd.notna(pd.to_numeric(values.astype(object), errors="coerce"))
    # pandas finds the numbers, but only float() rounds every one of them correctly.
    return np.where(is_number, values, np.nan).astype(float)


def holds_levels(column: pd.Series) -> bool:
    """Whether a bare name means levels: text, categories, booleans and whole numbers do."""
    if column.dtype == object and types.infer_dtype(column) in _REAL_OBJECTS:
        column = column.astype(float)
    if types.is_float_dtype(column.dtype):
        values = numbers(column)
        return not (values > np.floor(values)).any()
    return column.dtype.kind not in "mMc"
