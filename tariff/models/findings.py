"""What a user must be told about a fit, in words."""

from __future__ import annotations

import numpy as np

from tariff.errors import counted, listed
from tariff.models.aliasing import standing_out
from tariff.models.effects import moving_columns
from tariff.models.fit import Fit

TOO_EXTREME = (
    "The relativities are too extreme to write down. Check the curves' columns for outliers, "
    "or put them in bands."
)


def has_run_away(fit: Fit) -> bool:
    """Whether a relativity has left the range in which it can be multiplied by others."""
    beta = np.delete(fit.solution.beta, fit.problem.design.curves)
    return not np.abs(beta).max() < 500


def claim_free_levels(fit: Fit) -> str:
    """The levels that have volume but no claims, or "" if there are none."""
    cells, design = fit.cells, fit.problem.design
    columns = (design.spread(cells.level_volumes) > 0) & (design.spread(cells.level_totals) == 0)
    if not columns.any():
        return ""
    levels = counted(int(columns.sum()), "level has", "levels have")
    return f"{levels} exposure but no claims: {_named(fit, columns)}."


def aliased_levels(fit: Fit) -> str:
    """The levels that repeat others, or "" if there are none."""
    if not fit.aliases:
        return ""
    design = fit.problem.design
    yielded, involved = np.zeros((2, design.width), bool)
    yielded[[alias.column for alias in fit.aliases]] = True
    for alias in fit.aliases:
        for columns in design.columns:
            involved[columns] |= standing_out(alias.direction[columns])
    names = [
        repr(name)
        for name, columns in zip(fit.cells.names, design.columns, strict=True)
        if involved[columns].any()
    ]
    if len(names) == 1:
        return f"{names[0]} has one value on all fitted rows, so it has no effect. Leave it out."
    return (
        f"{listed(names)} say the same, wholly or in part; the aliased levels are "
        f"{_named(fit, involved)}. The later factor yields, with {_named(fit, yielded)} held at 1. "
        "The fitted rates are right, but those of new combinations of these levels are arbitrary. "
        "Leave one factor out, or merge the levels."
    )


def unsettled_levels(fit: Fit) -> str:
    """The levels that the solver had not finished with, or "" if it converged."""
    solution = fit.solution
    if solution.converged:
        return ""
    moving = _named(fit, moving_columns(fit)) or "the base rate"
    if solution.drifts:
        return (
            f"The likelihood drives a combination of levels without claims to zero, so these still "
            f"move: {moving}. Their relativities mean nothing. Merge thin levels or drop a factor."
        )
    return (
        f"The solver has not converged after {counted(solution.iterations, 'iteration')}; these "
        f"still move: {moving}. Raise max_iter, merge thin levels, or check for extreme values."
    )


def _named(fit: Fit, columns: np.ndarray) -> str:
    cells = fit.cells
    return "; ".join(
        name if factor.is_curve else f"{name} = {listed(map(repr, factor.levels[columns[own]]))}"
        for name, factor, own in zip(
            cells.names, cells.factors, fit.problem.design.columns, strict=True
        )
        if columns[own].any()
    )
