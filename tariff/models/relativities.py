"""The table of relativities: a tariff beside the experience that it was fitted to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tariff.factors import Coded, match_levels
from tariff.models.effects import Effect
from tariff.portfolio.cells import Cells
from tariff.rating import Tariff
from tariff.rating.curves import Curve
from tariff.rating.sheet import relativity_frame
from tariff.rating.tables import Table

NORMAL_QUANTILE = 1.959963984540054  # for 95% intervals


def cell_rates(tariff: Tariff, cells: Cells) -> np.ndarray:
    """The tariff's rate for each cell. The cells have a factor for each of its terms."""
    by_term = dict(zip(cells.terms, cells.factors, strict=True))
    rates = np.full(len(cells), tariff.base_rate)
    for table in tariff._tables:
        factor = by_term[table.term]
        values = factor.levels
        by_level = table.at(values) if isinstance(table, Curve) else table.of(values)
        rates *= by_level.take(factor.codes)
    return rates


def relativity_table(
    effects: Sequence[Effect], cells: Cells, fitted: np.ndarray, quantile: float = NORMAL_QUANTILE
) -> pd.DataFrame:
    """One row per level of the effects, which are in the order of the cells' factors."""
    table = relativity_frame([effect.table for effect in effects])
    relativity = table["relativity"].to_numpy()
    errors = _stacked([effect.std_error for effect in effects])
    with np.errstate(over="ignore", invalid="ignore"):
        lower, upper = (relativity * np.exp(side * quantile * errors) for side in (-1, 1))
    by_level = {
        "exposure": cells.level_volumes,
        "observed": cells.level_totals,
        "fitted": cells.by_level(fitted),
    }
    rows = [
        _rows(effect.table, factor) for effect, factor in zip(effects, cells.factors, strict=True)
    ]
    sums = {
        name: _stacked([np.append(part, 0)[own] for part, own in zip(parts, rows, strict=True)])
        for name, parts in by_level.items()
    }
    notes = [note for effect in effects for note in effect.notes]
    more = {"std_error": errors, "lower": lower, "upper": upper, **sums, "note": notes}
    return pd.concat([table, pd.DataFrame(more)], axis=1)


def _rows(table: Table, factor: Coded) -> np.ndarray:
    """Where the table's levels are among the factor's; -1 for one that no cell has."""
    return np.zeros(1, int) if factor.is_curve else match_levels(table.levels, list(factor.levels))


def _stacked(parts: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *parts])
