"""A rate for each row, and what happens to a row that the tariff has no relativity for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tariff.errors import DataError, DataWarning, listed, warn
from tariff.factors.labels import label, natural_order
from tariff.portfolio.checks import Fault, refuse
from tariff.portfolio.frames import Source, column, measure, require_columns
from tariff.rating.tables import Curve, Table

BAD_EXPOSURE = "a missing, negative, infinite or non-numeric exposure"


def quote_frame(
    base_rate: float, tables: Sequence[Table], frame: pd.DataFrame, unseen: str
) -> np.ndarray:
    require_columns([table.term.column for table in tables], frame.columns)
    rates = np.full(len(frame), base_rate)
    for table in tables:
        rates *= table.quote(frame[table.term.column])
    unrated = np.isnan(rates)
    if unrated.any():
        rates[unrated] = _quote_unseen(base_rate, tables, frame[unrated], unseen)
    return rates


def checked_exposure(frame: pd.DataFrame, exposure: Source) -> np.ndarray:
    volume = measure(frame, exposure, "exposure")
    broken = ~((volume >= 0) & (volume < np.inf))
    if broken.any():
        raise refuse([Fault.among(frame, broken, BAD_EXPOSURE, "the exposure")], can_drop=False)
    return volume


def unseen_problem(table: Table, values: Sequence[object]) -> str:
    """What rows with these distinct values "have", for a `Fault`."""
    shown = listed(repr(level) for level in sorted(set(map(label, values)), key=natural_order))
    what = (
        table.term.fault + ", or too extreme" if isinstance(table, Curve) else "not in the tariff"
    )
    if table.term.kind == "bands":
        what = "in no band of the tariff"
    return f"a value of {table.term.column!r} that is {what}: {shown}"


def settle_unseen(faults: Sequence[tuple[Table, Fault]], unseen: str) -> None:
    """Refuse the rows, or warn that they are charged the base level."""
    lines = [str(fault) for _, fault in faults]
    if any(isinstance(table, Curve) for table, _ in faults):
        raise DataError("\n".join([*lines, "Correct the values; a curve has no base level."]))
    if unseen == "error":
        remedy = 'Correct the values, or pass unseen="base" to charge them the base level.'
        raise DataError("\n".join([*lines, remedy]))
    warn(" ".join([*lines, "They are charged the base level."]), DataWarning)


def _quote_unseen(
    base_rate: float, tables: Sequence[Table], rows: pd.DataFrame, unseen: str
) -> np.ndarray:
    rates = np.full(len(rows), base_rate)
    faults = []
    for table in tables:
        values = column(rows, table.term.column)
        relativity = table.quote(values)
        unrated = np.isnan(relativity)
        if unrated.any():
            problem = unseen_problem(table, values[unrated].drop_duplicates().tolist())
            faults.append((table, Fault.among(rows, unrated, problem, "the values")))
            if not isinstance(table, Curve):
                relativity[unrated] = table.base_relativity
        rates *= relativity
    settle_unseen(faults, unseen)
    return rates
