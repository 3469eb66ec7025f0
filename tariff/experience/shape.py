"""The order of a triangle's labels, and whether its cells make a triangle."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from tariff.errors import DataError, DataWarning, counted, listed, located, warn
from tariff.experience.periods import are_times, are_years, as_periods, times
from tariff.factors import label
from tariff.factors.labels import natural_order
from tariff.portfolio.frames import row_unit

# How many development periods an origin period can span: 4 for years developed by quarter.
_STEPS = (1, 2, 3, 4, 6, 12)
# Larger numbers are codes such as 202412, whose steps are uneven.
_LARGEST_YEAR = 9999


def typed(labels: pd.Index) -> pd.Index:
    """Labels that all spell numbers as those numbers, whole if they can be."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.tolist())
    if labels.dtype.kind in "mM" or isinstance(labels, pd.PeriodIndex):
        return labels
    values = pd.to_numeric(labels.astype(str), errors="coerce")
    if not np.isfinite(values).all() or not values.is_unique:
        return labels
    return values.astype(np.int64) if (values % 1 == 0).all() else values


def pattern_of(name: object) -> str:
    """A label without its numbers, so that 'dev 1' and 'dev 12' are of a kind."""
    return re.sub(r"\d+([.,]\d+)?", "#", label(name))


def order_of(labels: pd.Index, cells: np.ndarray) -> np.ndarray:
    """The labels' order in time, given how many cells each has. The earliest has the most."""
    if labels.dtype.kind in "iufmM":
        return labels.argsort()
    if are_times(labels):
        return times(labels).argsort()
    words = [label(each) for each in labels]
    order = np.array(sorted(range(len(words)), key=lambda i: natural_order(words[i])))
    kinds = set(map(pattern_of, words))
    if len(kinds) == 1 and kinds.pop().count("#") == 1:
        return order
    # Such as 'Jan 24': the table's own order or the spelling if it fits, or else the cells tell.
    given = np.arange(len(words))
    fitting = (each for each in (given, given[::-1], order) if (np.diff(cells[each]) <= 0).all())
    return next(fitting, np.argsort(-cells, kind="stable"))


def years_apart(cells: pd.DataFrame) -> float | None:
    """The length of a development, if the origins tell it. Plain numbers are taken for years."""
    origins, periods, months = cells.index, as_periods(cells.index), 12.0
    is_numbered = origins.astype(str).str.fullmatch(r"(?i)(?:[aup]w?y ?)?\d{1,4}").all()
    if not is_numbered and (periods is None and (len(origins) < 2 or not are_times(origins))):
        return None
    if periods is not None:
        origins = pd.PeriodIndex([periods[0], periods[0] + 1]) if len(periods) < 2 else periods
    if len(origins) > 1 and are_times(origins):
        span = 12 * np.diff(times(origins)).min()
        months = round(span) or span
    return float(months / 12 / -np.diff(cells.count(axis=1)).min(initial=-1))


def require_ages(cells: pd.DataFrame) -> None:
    """A triangle on its side is a triangle too."""
    has_years = cells.index.astype(str).str.contains(r"(?:19|20)\d\d").all()
    if (
        not has_years
        and are_times(cells.columns)
        and (not are_years(cells.columns) or 1 in np.diff(cells.columns))
    ):
        raise DataError(
            f"The developments are {listed(map(label, cells.columns), most=3)}, and the origins "
            f"{listed(map(label, cells.index), most=3)}: they seem to have changed places. Give "
            "a row per origin, or name the columns of a long table."
        )


def require_even(labels: pd.Index, what: str) -> None:
    if labels.dtype.kind not in "iuf" or len(labels) < 3 or labels.max() > _LARGEST_YEAR:
        return
    steps = np.diff(labels)
    if len(gaps := np.flatnonzero(steps > 1.4 * steps.min())):
        before, after = labels[gaps[0]], labels[gaps[0] + 1]
        raise DataError(
            f"The triangle has no {what} between {label(before)} and {label(after)}, though others "
            f"are {steps.min():g} apart. Add the missing cells, with 0 for a true zero."
        )


def require_triangle(cells: pd.DataFrame, source: pd.DataFrame, rows: np.ndarray) -> None:
    """Refuse holes, and cells beyond the latest diagonal.

    `rows` has the position in `source` that each cell was read from, or -1.
    """
    known = cells.notna().to_numpy()
    due = _due(known)
    for wrong, problem, remedy in (
        (due & ~known, "missing", "Fill in every cell up to the latest diagonal; 0 is a value."),
        (known & ~due, "beyond the latest diagonal", "Value all origins at the same date."),
    ):
        if wrong.any():
            places = [_place(cells, source, rows, i, j) for i, j in np.argwhere(wrong)[:3]]
            count = counted(wrong.sum(), "cell of the triangle is", "cells of the triangle are")
            more = "; and more" * bool(wrong.sum() > 3)
            raise DataError(f"{count} {problem}: {'; '.join(places)}{more}. {remedy}")
    if not known.any(axis=1).all():
        empty = listed(map(label, cells.index[~known.any(axis=1)]))
        raise DataError(f"Origin {empty} has no value. Give its first, or leave the origin out.")


def doubt_reading(values: np.ndarray, cumulative: bool) -> None:
    """Catch a future filled with zeros, and increments mistaken for totals or the reverse."""
    origins, ages = values.shape
    steps = np.diff(values, axis=1)
    future = np.add.outer(np.arange(origins), np.arange(1, ages)) >= max(origins, ages)
    is_filled = future.any() and not np.isnan(values).any()
    if is_filled and (not values[:, 1:][future].any() or (cumulative and not steps[future].any())):
        raise DataError(
            "Every cell below the latest diagonal is filled, with zero or the value before it. "
            "Leave the future empty, or it counts as experience."
        )
    before = np.tril_indices(origins, -1, ages)
    if len(before[0]) and (values[before] == 0).all() and not np.isnan(values).any():
        raise DataError(
            "Each origin begins with one more zero than the last, as when the developments are "
            "calendar periods. Leave out the cells before the origin, or give ages."
        )
    steps = steps[~np.isnan(steps)]
    if len(steps) >= 6 and cumulative and (steps < 0).mean() > 0.5:
        warn(
            "Most values of the triangle fall from one development to the next. If they are "
            "each period's own amounts, pass cumulative=False.",
            DataWarning,
        )
    if len(steps) >= 10 and not cumulative and (steps >= 0).mean() > 0.95:
        warn(
            "Nearly all values of the triangle rise from one development to the next, as "
            "cumulative amounts do. If they are, leave out cumulative=False.",
            DataWarning,
        )


def doubt_corner(cells: pd.DataFrame) -> None:
    """A long table that has lost its oldest origin's last cell still makes a triangle."""
    origins, ages = cells.shape
    if origins == ages + 1 and cells.iloc[:, -1].count() == 2:
        warn(
            f"Origin {label(cells.index[0])} stops at development {label(cells.columns[-1])}, one "
            "short of the latest diagonal. If its last cell is missing the reserves lack a factor, "
            "so add it; if development ends there, all is well.",
            DataWarning,
        )


def _due(known: np.ndarray) -> np.ndarray:
    """The cells up to the diagonal that fits the known ones best."""
    origins, ages = known.shape
    origin = np.arange(origins)
    lengths = (known * np.arange(1, ages + 1)).max(axis=1)
    reach = np.array(
        [
            np.clip(diagonal - step * origin, 0, ages)
            for step in _STEPS
            if step == 1 or step < ages - 1
            for diagonal in np.unique(lengths + step * origin)[::-1]
            if diagonal >= ages
        ]
        or [np.clip(ages - origin, 0, ages)]
    )
    return np.arange(ages) < reach[np.abs(reach - lengths).sum(axis=1).argmin()][:, None]


def _place(cells: pd.DataFrame, source: pd.DataFrame, rows: np.ndarray, i: int, j: int) -> str:
    name = f"origin {label(cells.index[i])}, development {label(cells.columns[j])}"
    present = np.flatnonzero(rows[i] >= 0)
    near = present[np.abs(present - j).argmin()]
    side = "" if near == j else "after " if near < j else "before "
    return f"{name} ({side}{located([source.index[rows[i, near]]], 1, row_unit(source))})"
