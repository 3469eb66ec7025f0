"""Relativities for the levels that a fit cannot rate, since they have no claims."""

from __future__ import annotations

import numpy as np

from tariff.models.fit import Fit
from tariff.models.shapes import Grouped, Paired, Sloped

NO_VOLUME = "no claims: the factor's mean"
NO_PAIR = "not observed: from the other combinations"
CLAIM_FREE = {"shrink": "no claims: shrunk", "zero": "no claims: rated 0"}


def claim_free_columns(fit: Fit) -> np.ndarray:
    """The mask of the levels that have volume, and whose rate the likelihood drives to zero."""
    return ~fit.supported & (fit.problem.design.spread(fit.cells.level_volumes) > 0)


def rate_unsupported(fit: Fit, notes: np.ndarray, claim_free: str, claim_size: float) -> np.ndarray:
    """The relativity of every column that is a level. It adds to the `notes`."""
    design = fit.problem.design
    logs = fit.solution.beta.copy()
    logs[design.curves] = 0
    if fit.supported[1:].all():
        return np.exp(logs)
    factors = list(zip(fit.factors, design.columns, strict=True))
    for (factor, columns), volume in zip(factors, fit.cells.level_volumes, strict=True):
        rated = fit.supported[columns]
        if isinstance(factor, Paired) and not rated.all():
            logs[columns][~rated] = factor.additive(logs[columns], volume * rated)[~rated]
        elif not rated.all():
            mean = np.average(np.exp(logs[columns][rated]), weights=volume[rated])
            logs[columns][~rated] = np.log(mean)
        notes[columns][~rated] = NO_PAIR if isinstance(factor, Paired) else NO_VOLUME
    without_claims = claim_free_columns(fit)
    notes[without_claims] = CLAIM_FREE.get(claim_free, "")
    if claim_free == "shrink" and without_claims.any():
        shrunk = _without_repeats(fit, without_claims)
        logs[shrunk] -= np.log1p(_expected(fit, logs)[shrunk] / claim_size)
    relativities = np.exp(logs)
    if claim_free == "zero":
        relativities[without_claims] = 0
    for factor, columns in factors:
        if isinstance(factor, Grouped) and factor.sign:
            rising = columns.start + factor.chain[:: factor.sign]
            least = np.maximum.accumulate(relativities[rising] * fit.supported[rising])
            raised = np.maximum(relativities[rising], least)
            relativities[rising] = np.minimum.accumulate(raised[::-1])[::-1]
    return relativities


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


def _expected(fit: Fit, logs: np.ndarray) -> np.ndarray:
    """By column, the total that these log relativities expect of the cells left out of the fit."""
    design, (intercept, coefficients) = fit.problem.design, fit.coefficients
    cells = fit.cells.take(np.flatnonzero(~fit.is_live))
    eta = np.full(len(cells), intercept)
    for factor, columns, beta in zip(cells.factors, design.columns, coefficients, strict=True):
        eta += (factor.basis @ beta if isinstance(factor, Sloped) else logs[columns])[factor.codes]
    expected = cells.volume * fit.family.mean(eta)
    return design.spread([0 if f.is_curve else f.totals(expected) for f in cells.factors])
