"""The classes of a model of frequency and severity, where the factors of both parts meet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tariff.factors import MISSING, Bands, Coded, Term, match_levels
from tariff.models.effects import Effect
from tariff.portfolio.cells import Cells
from tariff.rating.curves import Curve
from tariff.rating.tables import Table, joins


@dataclass(frozen=True, eq=False)
class Book:
    """What pricing needs of a fitted model: per class, the exposure and both rates.

    `dispersion` is the gamma Pearson estimate of the claim sizes, NaN if the rows give none.
    `excess_variance` and `excess_skew` divide the observed second and third moments of the claims
    by those of that gamma.
    """

    cells: Cells
    frequency: np.ndarray
    severity: np.ndarray
    dispersion: float
    excess_variance: float
    excess_skew: float


def by_terms(cells: Cells, terms: Sequence[Term]) -> Cells:
    """The cells described by the terms of a product, whose bands have the edges of both parts."""
    return replace(cells, factors=tuple(_factor(cells, term) for term in terms))


def claim_size_moments(
    amounts: Cells, severity: np.ndarray, parameters: int
) -> tuple[float, float, float]:
    """The `dispersion`, `excess_variance` and `excess_skew` of a `Book`."""
    some = amounts.with_claims
    amounts, severity = amounts.take(some), severity[some]
    spread, df = amounts.spread(severity), amounts.rows.sum() - parameters
    dispersion = float((spread / severity**2).sum() / df) if df > 0 else np.nan
    if not dispersion > 0:
        return dispersion, 1.0, 1.0
    variance = spread.sum() / (dispersion * (amounts.rows * severity**2).sum())
    # E[y³ / n²] = μ³ (n + 3φ + 2φ² / n) for the sum y of n claims; n = 1 in the last term errs low.
    cubes = severity**3 * (amounts.volume + amounts.rows * dispersion * (3 + 2 * dispersion))
    return dispersion, float(variance), float(amounts.claims.cubes / cubes.sum())


def share_of(table: Table, effects: Sequence[Effect]) -> Effect:
    """What one part contributes to each level of a table of the product."""
    size = len(table.levels)
    for effect in effects:
        own = effect.table
        if not joins(own.term, table.term):
            continue
        if isinstance(own, Curve) or isinstance(table, Curve):
            return effect
        levels = list(table.levels)
        if isinstance(own.term, Bands) and isinstance(table.term, Bands):
            within = dict(
                zip([*table.term.labels, MISSING], own.term.containing(table.term), strict=True)
            )
            levels = [within[level] for level in levels]
        rows = match_levels(levels, own.levels)
        spread = replace(table, relativities=tuple(own.of(levels).tolist()))
        return Effect(spread, effect.std_error[rows], effect.notes[rows])
    flat = (
        replace(table, slope=0.0)
        if isinstance(table, Curve)
        else replace(table, relativities=(1.0,) * size)
    )
    return Effect(flat, np.zeros(size), np.full(size, "", dtype=object))


def _factor(cells: Cells, term: Term) -> Coded:
    if term in cells.terms:
        return cells.factors[cells.terms.index(term)]
    assert isinstance(term, Bands)
    levels = [*term.labels, MISSING]
    codes = np.zeros(len(cells), np.intp)
    for factor in cells.factors:
        if isinstance(factor.term, Bands) and joins(factor.term, term):
            # A cell lies in the band where the later of its two coarser bands begins.
            first = {band: i for i, band in reversed(list(enumerate(factor.term.containing(term))))}
            start = np.array([first.get(level, 0) for level in factor.levels])
            codes = np.maximum(codes, start[factor.codes])
    return Coded(term, np.array(levels, dtype=object), codes).compact()
