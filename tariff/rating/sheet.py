"""A tariff as one flat table, which a person can read and edit."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import pandas as pd

from tariff.factors import MISSING, Bands, factor_names
from tariff.rating.crossed import TIMES, Crossed
from tariff.rating.curves import Curve, SplineCurve
from tariff.rating.tables import LevelTable, Table

BASE_RATE = "(base rate)"
NOT_RATED = "not rated"
YES = "yes"


def relativity_frame(tables: Sequence[Table]) -> pd.DataFrame:
    """`factor`, `level` and `relativity`, one row per level."""
    names = factor_names(table.term for table in tables)
    rows = [
        (name, level, relativity)
        for name, table in zip(names, tables, strict=True)
        for level, relativity in zip(table.levels, table.relativities, strict=True)
    ]
    return pd.DataFrame(rows, columns=["factor", "level", "relativity"]).astype(
        {"relativity": float}
    )


def flat_table(
    base_rate: float, tables: Sequence[Table], details: pd.DataFrame | None = None
) -> pd.DataFrame:
    """All that is needed to rebuild the tariff, with the columns of `details` beside the levels."""
    rows: list[dict[str, object]] = [{"factor": BASE_RATE, "level": "", "relativity": base_rate}]
    for name, table in zip(factor_names(table.term for table in tables), tables, strict=True):
        rows += [{"factor": name} | row for row in factor_rows(table, name)]
    flat = pd.DataFrame(rows)
    if details is None:
        return flat
    extra = details.drop(columns="relativity").drop_duplicates(["factor", "level"], keep=False)
    order = [*details.columns, *(name for name in flat.columns if name not in details.columns)]
    return flat.merge(extra, on=["factor", "level"], how="left")[order]


def factor_rows(table: Table, name: str) -> list[dict[str, object]]:
    """One factor's rows of the flat table. A band without a relativity keeps its row.

    A relativity per unit near 1 has too few digits left to give its slope back, so both are there.
    """
    levels, values = list(table.levels), list[object](table.relativities)
    more: dict[str, Any] = {"kind": table.term.kind}
    if name != table.term.column:
        more["column"] = table.term.column
    match table:
        case LevelTable():
            if isinstance(table.term, Bands):
                rated = dict(zip(levels, values, strict=True))
                levels = [*table.term.labels, *[MISSING] * (MISSING in rated)]
                values = [rated.get(level, NOT_RATED) for level in levels]
            more["base"] = [YES * (level == table.base) for level in levels]
        case Curve():
            more["slope"] = table.slope
        case SplineCurve():
            more |= {"slope": table.after, "slope_before": table.before}
        case Crossed():
            more["kind"] = TIMES.join(side.kind for side in table.term.sides)
            more["column"], more["column_2"] = table.columns
            combinations = list(product(*table.axes))
            more["base"] = [YES * (each == table.bases) for each in combinations]
            if table.numbers:
                more["slope"] = table.values
            else:
                more["level_2"] = [second for _, second in combinations]
    columns = {"level": levels, "relativity": pd.Series(values, dtype=object), **more}
    return pd.DataFrame(columns).to_dict("records")
