"""From a fit's coefficients to relativities, with a value for the levels that it cannot rate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tariff.factors import Linear
from tariff.models.aliasing import standing_out
from tariff.models.fit import Fit
from tariff.rating import Tariff
from tariff.rating.curves import Curve
from tariff.rating.tables import LevelTable, Table

# A curve is 1 at zero, unless zero is so far away that the base rate would leave the floats.
_FARTHEST_ORIGIN = 100.0

ALIASED = "aliased: held at 1"
MOVING = "not converged"
NO_VOLUME = "no claims: the factor's mean"
CLAIM_FREE = {"shrink": "no claims: shrunk", "zero": "no claims: rated 0"}


@dataclass(frozen=True, eq=False)
class Effect:
    """One factor's table, with the standard error of each log relativity and a note for each."""

    table: Table
    std_error: np.ndarray
    notes: np.ndarray


def estimate(
    fit: Fit, dispersion: float, claim_free: str, claim_size: float
) -> tuple[float, list[Effect]]:
    """The base rate and the effects. `claim_size` is the total that counts as one claim."""
    design, beta = fit.problem.design, fit.solution.beta
    errors = np.sqrt(fit.variances() * dispersion)
    notes = np.full(design.width, "", dtype=object)
    notes[[alias.column for alias in fit.aliases]] = ALIASED
    notes[moving_columns(fit)] = MOVING
    relativities, without_claims = _rate_unsupported(fit, notes, claim_free)
    if claim_free == "shrink" and without_claims.any():
        shrunk = _without_repeats(fit, without_claims)
        relativities[shrunk] /= 1 + _expected(fit, relativities)[shrunk] / claim_size
    elif claim_free == "zero":
        relativities[without_claims] = 0

    log_base, effects = float(beta[0]), []
    for i, (factor, columns) in enumerate(zip(fit.cells.factors, design.columns, strict=True)):
        table: Table
        if isinstance(factor.term, Linear):
            slope, centre = float(beta[columns][0]) / design.scale[i], design.centre[i]
            errors[columns] /= design.scale[i]
            origin = 0.0
            if abs(slope * centre) > _FARTHEST_ORIGIN:
                origin = float(round(centre)) if abs(slope) < 1 else centre
            log_base += slope * (origin - centre)
            table = Curve(factor.term, slope, origin)
        else:
            base = fit.bases[factor.term]
            errors[columns.start + base] = 0
            values = tuple(relativities[columns].tolist())
            table = LevelTable(factor.term, tuple(factor.levels), values, factor.levels[base])
        effects.append(Effect(table, errors[columns], notes[columns]))
    return float(np.exp(log_base)), effects


def as_tariff(base_rate: float, effects: Sequence[Effect]) -> Tariff:
    return Tariff._of(base_rate, [effect.table for effect in effects])


def moving_columns(fit: Fit) -> np.ndarray:
    """The mask of the columns that the solver's last step still moved."""
    step = fit.solution.step
    moving = np.zeros(len(step), bool)
    if not fit.solution.converged:
        for columns in fit.problem.design.columns:
            moving[columns] = standing_out(step[columns], np.abs(step).max() / 100)
    return moving


def _rate_unsupported(
    fit: Fit, notes: np.ndarray, claim_free: str
) -> tuple[np.ndarray, np.ndarray]:
    """Relativities by column, the factor's mean for a level without claims; and the mask of
    those among them that have volume."""
    design, cells = fit.problem.design, fit.cells
    relativities = np.exp(fit.solution.beta)
    without_claims = np.zeros(design.width, bool)
    if fit.live is cells:
        return relativities, without_claims
    for columns, totals, volume in zip(
        design.columns, cells.level_totals, cells.level_volumes, strict=True
    ):
        rated = totals > 0
        mean = np.average(relativities[columns][rated], weights=volume[rated])
        relativities[columns][~rated] = mean
        without_claims[columns] = ~rated & (volume > 0)
        notes[columns][volume == 0] = NO_VOLUME
    notes[without_claims] = CLAIM_FREE.get(claim_free, "")
    return relativities, without_claims


def _without_repeats(fit: Fit, without_claims: np.ndarray) -> np.ndarray:
    """The levels to shrink. One whose cells all lie in others, as a postcode in its region, is
    left at the mean, or the same lack of claims would count twice."""
    cells = fit.cells.take(np.flatnonzero(~fit.is_live & (fit.cells.volume > 0)))
    pairs = zip(cells.factors, fit.problem.design.columns, strict=True)
    coded = [(factor, columns) for factor, columns in pairs if not factor.is_curve]
    shrunk = without_claims.copy()
    covers = sum(shrunk[columns][factor.codes].astype(int) for factor, columns in coded)
    for factor, columns in reversed(coded):
        repeats = shrunk[columns] & (factor.totals(np.equal(covers, 1)) == 0)
        shrunk[columns] &= ~repeats
        covers -= repeats[factor.codes]
    return shrunk


def _expected(fit: Fit, relativities: np.ndarray) -> np.ndarray:
    """By column, the total that these relativities expect of the cells that the fit left out."""
    design, beta = fit.problem.design, fit.solution.beta
    cells = fit.cells.take(np.flatnonzero(~fit.is_live))
    expected = cells.volume * np.exp(beta[0])
    for i, (factor, columns) in enumerate(zip(cells.factors, design.columns, strict=True)):
        if isinstance(factor.term, Linear):
            x = (factor.term.scaled(factor.levels[factor.codes]) - design.centre[i]) / design.scale[
                i
            ]
            expected *= np.exp(beta[columns] * x)
        else:
            expected *= relativities[columns][factor.codes]
    by_column = np.zeros(design.width)
    for factor, columns in zip(cells.factors, design.columns, strict=True):
        if not factor.is_curve:
            by_column[columns] = factor.totals(expected)
    return by_column
