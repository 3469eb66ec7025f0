"""Columns that one slip in a file would turn into another kind of factor."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tariff.errors import DataError, DataWarning, listed, warn
from tariff.factors.columns import distinct, parsed
from tariff.portfolio.checks import Fault
from tariff.portfolio.choosing import Factor

# With this many different numbers for each word, the words are slips and not levels.
_NUMBERS_PER_WORD = 10


def is_numeric(values: pd.Series, source: str) -> bool:
    """Whether a name in a formula means a slope."""
    _refuse_stray_words(values, source, f"write C({values.name})", whole=True)
    return values.dtype.kind in "iuf"


def review_factors(table: pd.DataFrame, factors: list[Factor], source: str) -> None:
    for name in dict.fromkeys(factor for factor in factors if isinstance(factor, str)):
        _refuse_stray_words(table[name], source, f"pass --levels {name}", whole=False)
        if len(table) and table[name].isna().all():
            warn(f"Column {name!r} of {source} is empty, so it rates nothing.", DataWarning)


def _refuse_stray_words(values: pd.Series, source: str, remedy: str, *, whole: bool) -> None:
    """`whole` says that whole numbers too would have had a slope."""
    if values.dtype.kind != "O":
        return
    codes, texts = distinct(values)
    numbers = parsed(texts)
    words = np.isnan(numbers)
    has_slope = whole or (numbers > np.floor(numbers)).any()
    if has_slope and 0 < words.sum() * _NUMBERS_PER_WORD <= (~words).sum():
        problem = f"{listed(map(repr, texts[words]), most=3)} among the numbers of {values.name!r}"
        fault = Fault.among(values.to_frame(), np.append(words, False)[codes], problem, "", source)
        raise DataError(f"{fault} Correct the values or, if the numbers are codes, {remedy}.")
