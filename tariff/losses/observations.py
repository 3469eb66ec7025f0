"""Columns of numbers that a user hands in, and the rows of them that cannot be used."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from tariff.errors import DataError, counted, located

_REMEDY = "Correct them, or leave them out."


class Column:
    """Numbers, matched with other columns by position. One number stands for `length` of them."""

    def __init__(
        self, values: Any, name: str, length: int | None = None, if_missing: str = _REMEDY
    ) -> None:
        if hasattr(values, "to_numpy") and not isinstance(values, pd.Series):
            values = values.to_numpy()
            values = values[:, 0] if values.shape[1:] == (1,) else values
        try:
            dimensions = np.ndim(values)
        except ValueError:
            dimensions = -1
        self.single = length is not None and dimensions == 0
        if dimensions != 1 and not self.single:
            got = f"the shape {np.shape(values)}" if dimensions > 1 else f"{values!r:.60}"
            raise DataError(f"{name} must be one column of numbers; got {got}.")
        series = pd.Series([values] if self.single else values)
        if length is not None and not self.single and len(series) != length:
            raise DataError(f"{name} has {counted(len(series), 'value')} for {length:,} rows.")
        self._name, self._labels = name, series.index
        if series.dtype.kind in "Mmc":
            raise DataError(f"{name} must be numbers, not {series.dtype}.")
        numbers = pd.to_numeric(series, errors="coerce")
        self.values: np.ndarray = numbers.to_numpy(dtype=float, na_value=np.nan)
        self.refuse(np.isnan(self.values) & series.notna().to_numpy(), "not a number")
        self.refuse(np.isnan(self.values), "missing", if_missing)

    def refuse(self, bad: np.ndarray, fault: str, remedy: str = _REMEDY) -> None:
        if not (count := int(bad.sum())):
            return
        if self.single:
            remedy = "Give another value." if remedy == _REMEDY else remedy
            raise DataError(f"{self._name} is {fault}. {remedy}")
        unit = "line" if self._labels.name == "line" else "row"
        where = located(self._labels[bad][:3].tolist(), count, unit)
        some = counted(count, f"value of {self._name} is", f"values of {self._name} are")
        raise DataError(f"{some} {fault} ({where}). {remedy}")

    def not_negative(self) -> Column:
        self.refuse(self.values < 0, "negative")
        self.refuse(np.isinf(self.values), "infinite")
        return self


def name_of(values: Any, default: str) -> str:
    name = getattr(values, "name", None)
    return repr(name) if name and isinstance(name, str) else default
