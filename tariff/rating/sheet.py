"""A tariff as one flat table, which a person can read and edit."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from tariff.factors import MISSING, Bands, factor_names
from tariff.rating.tables import Curve, Table

BASE_RATE = "(base rate)"
NOT_RATED = "not rated"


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
    extra = details.drop(columns="relativity")
    order = [*details.columns, *(name for name in flat.columns if name not in details.columns)]
    return flat.merge(extra, on=["factor", "level"], how="left")[order]


def factor_rows(table: Table, name: str) -> list[dict[str, object]]:
    """One factor's rows of the flat table. A band without a relativity keeps its row."""
    shared: dict[str, object] = {"kind": table.term.kind}
    if name != table.term.column:
        shared["column"] = table.term.column
    rated: dict[str, object] = dict(zip(table.levels, table.relativities, strict=True))
    if isinstance(table, Curve):
        # A relativity per unit near 1 has too few digits left to give the slope back.
        (level,) = table.levels
        return [{"level": level, "relativity": rated[level], **shared, "slope": table.slope}]
    if isinstance(table.term, Bands):
        bands = {level: rated.get(level, NOT_RATED) for level in table.term.labels}
        rated = bands | ({MISSING: rated[MISSING]} if MISSING in rated else {})
    return [
        {
            "level": level,
            "relativity": value,
            **shared,
            "base": "yes" if level == table.base else "",
        }
        for level, value in rated.items()
    ]
