"""A column of rates added to a lazy frame, as an expression that its engine evaluates."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

import narwhals as nw
import numpy as np

from tariff.errors import DataError
from tariff.factors import MISSING, Bands, label
from tariff.portfolio.checks import refuse
from tariff.portfolio.choosing import MOST_LEVELS
from tariff.portfolio.engines.expressions import by_band, curve_values, is_finite, number
from tariff.portfolio.engines.tables import EngineTable, as_series, collect, single_row
from tariff.portfolio.frames import Source, require_columns
from tariff.portfolio.outcomes import Rule
from tariff.rating.quoting import BAD_EXPOSURE, settle_unseen, unseen_problem
from tariff.rating.tables import Curve, LevelTable, Table

# Stands for "no relativity", since the engines disagree on null and NaN.
_UNRATED = -1.0
_LARGEST_EXPONENT = math.log(np.finfo(float).max)


def quote_lazily(
    base_rate: float, tables: Sequence[Table], native: Any, exposure: Source, unseen: str
) -> Any:
    """The frame with `rate`, and `total` if there is an exposure.

    The factors' columns are scanned now, so that an unseen level is an error and not a null.
    """
    source = EngineTable.of(native)
    if not isinstance(exposure, str | None):
        raise DataError("The rows of a lazy frame have no order. Give exposure as a column's name.")
    require_columns(
        [*(table.term.column for table in tables), *filter(None, [exposure])], source.names
    )
    for name in ["rate", *["total"] * bool(exposure)]:
        if name in source.names:
            raise DataError(f"The frame has a column {name!r} already. Rename or drop it.")

    relativities = [_relativity(source, table) for table in tables]
    checks = [relativity < 0 for relativity in relativities]
    if exposure:
        volume = number(source, exposure)
        checks.append(~((volume >= 0) & (volume < math.inf)))
    broken = _broken_somewhere(source, checks)
    if exposure and broken[-1]:
        raise refuse(
            source.faults([Rule(checks[-1], BAD_EXPOSURE, "the exposure")]), can_drop=False
        )
    faults = []
    for i, table in enumerate(tables):
        if broken[i] and table.term.kind == "levels":
            assert isinstance(table, LevelTable)
            relativities[i] = _by_level(source, table, _spellings(source, table, checks[i]))
        unrated = relativities[i] < 0
        if broken[i] and len(values := _distinct(source, table, unrated)):
            rule = Rule(
                unrated, unseen_problem(table, as_series(values["value"]).tolist()), "the values"
            )
            faults.append((table, source.faults([rule])[0]))
            if isinstance(table, LevelTable):
                relativities[i] = (
                    nw.when(unrated).then(table.base_relativity).otherwise(relativities[i])
                )
    if faults:
        settle_unseen(faults, unseen)
    rate = reduce(operator.mul, relativities, nw.lit(base_rate))
    return source.with_columns(rate=rate, **({"total": rate * volume} if exposure else {}))


def _relativity(source: EngineTable, table: Table) -> nw.Expr:
    if isinstance(table, Curve):
        x = curve_values(source, table.term)
        exponent = ((x.log() if table.term.log else x) - table.origin) * table.slope
        usable = is_finite(exponent) & (exponent < _LARGEST_EXPONENT)
        return nw.when(usable).then(exponent.exp()).otherwise(_UNRATED)
    if isinstance(table.term, Bands):
        values = np.nan_to_num(table.of([*table.term.labels, MISSING]), nan=_UNRATED)
        return by_band(source, table.term, values.tolist(), _UNRATED)
    return _by_level(source, table, {})


def _by_level(source: EngineTable, table: LevelTable, spellings: dict[str, float]) -> nw.Expr:
    known = dict(zip(table.levels, table.relativities, strict=True)) | spellings
    return _text(source, table).replace_strict(known, default=_UNRATED, return_dtype=nw.Float64)


def _spellings(source: EngineTable, table: LevelTable, unrated: nw.Expr) -> dict[str, float]:
    """How the engine writes levels that the tariff writes otherwise, such as 1.0 or true."""
    found = _distinct(source, table, unrated)
    values = table.of([label(value) for value in as_series(found["value"])])
    pairs = zip(found["text"].to_pylist(), values.tolist(), strict=True)
    return {text: value for text, value in pairs if not math.isnan(value)}


def _text(source: EngineTable, table: Table) -> nw.Expr:
    return source.col(table.term.column).cast(nw.String).fill_null(MISSING)


def _distinct(source: EngineTable, table: Table, rows: nw.Expr) -> Any:
    values = source.frame.filter(rows).select(
        value=source.col(table.term.column), text=_text(source, table)
    )
    return collect(values.unique(["value", "text"]).head(2 * MOST_LEVELS))


def _broken_somewhere(source: EngineTable, checks: Sequence[nw.Expr]) -> list[bool]:
    flags = {f"check{i}": check.cast(nw.Int32).max() for i, check in enumerate(checks)}
    return (
        [bool(flag) for flag in single_row(source.frame.select(**flags)).values()] if flags else []
    )
